"""Continuous agents: one integrator, and three ways to apply their couplings."""
