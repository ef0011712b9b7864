"""Run a model through rows: its state, the forecast made before each row, and the rows seen."""
