"""What a result measures on request, beside its series: curves, and functions of two times."""
