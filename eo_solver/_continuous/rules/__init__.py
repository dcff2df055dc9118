"""A model as the engine sees it: one interface, an adapter for each kind of model, and a trial."""
