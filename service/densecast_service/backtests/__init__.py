"""Backtests: split over the workers, kept in Postgres."""
