"""The solver against the games and the theory."""
