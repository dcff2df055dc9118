"""Steps of a rule, fixed or adaptive."""
