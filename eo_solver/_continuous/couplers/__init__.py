"""One file for each way to apply the couplings."""
