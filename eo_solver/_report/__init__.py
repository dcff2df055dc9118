"""How any result is shown: summaries, curves, tables, datasets, pictures and sweeps."""
