"""Models and their fits, kept in step with their datasets."""
