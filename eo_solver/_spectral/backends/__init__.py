"""The copies, and their steps. Back ends know nothing of models."""
