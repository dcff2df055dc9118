"""The three methods for continuous agents, as the solver sees them."""
