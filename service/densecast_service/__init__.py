"""The densecast service: its HTTP API, workers, commands and client."""
