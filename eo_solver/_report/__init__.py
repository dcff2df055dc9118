"""What any result needs: estimates, drift, curves, tables, pictures and sweeps."""
