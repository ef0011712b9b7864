"""Uploading, appending to and deleting datasets."""
