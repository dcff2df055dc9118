"""Twins: states very near the system's, whose fate measures its chaos and its response."""
