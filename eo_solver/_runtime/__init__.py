"""What any long run needs, the solver's or the simulator's: files, signals, progress and ranks."""
