"""Steps of a rule, fixed or adaptive; the checks of them; and what a summary says of those."""
