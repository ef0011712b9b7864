"""Find a forecast, or a model with its rows: in this process, in Redis or in Postgres."""
