"""Answers as plain documents, made from a forecast. Nothing here knows of HTTP or of storage."""
