"""What is measured on the games, and its summary and file."""
