"""The games: who plays, the compiled steps, and what one sample records."""
