"""A backtest for people to read: as a page, and as text."""
