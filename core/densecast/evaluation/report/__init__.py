"""A backtest's report, as an HTML page and as text."""
