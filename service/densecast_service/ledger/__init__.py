"""The stored rows of every dataset, with all that they ever were."""
