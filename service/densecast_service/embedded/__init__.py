"""The supervisor behind `densecast serve`: Postgres, Valkey, the API and the workers as its children."""
