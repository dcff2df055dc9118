"""Random matrices that are never stored: their algebra, and how each method applies them."""
