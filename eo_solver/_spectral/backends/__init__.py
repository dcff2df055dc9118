"""The copies of one replica, and their steps. Back ends know nothing of models."""
