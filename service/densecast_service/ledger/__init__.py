"""Versioned storage of every dataset's rows, which can be read as they stood at any revision."""
