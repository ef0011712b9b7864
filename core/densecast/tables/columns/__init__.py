"""Column roles: which of a sheet's columns are dates or assets, and whether they hold prices or returns."""
