"""What a sheet's columns are: the dates, the assets, and whether those hold prices or returns."""
