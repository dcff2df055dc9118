"""What a system remembers: the past of its variables, and matrices that learn."""
