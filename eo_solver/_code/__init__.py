"""A user's code: what a model reaches of it, whether that has changed, and slips in its class."""
