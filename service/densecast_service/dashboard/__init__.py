"""The page at `/`. It is a client of the public routes, and holds no data."""
