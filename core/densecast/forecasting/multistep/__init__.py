"""Several rows ahead: moments, simulated paths, and the risk of a sum."""
