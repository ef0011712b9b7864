"""Background jobs: storing them, running them in a worker, and waiting for them."""
