"""Random tensors that are never stored: their algebra, and how each method contracts them."""
