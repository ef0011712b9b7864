"""What a stored model makes of the rows that it has seen: paths, tests, news impact and hedges."""
