"""The copies, and one pass over them. Back ends know nothing of models, and load lazily."""
