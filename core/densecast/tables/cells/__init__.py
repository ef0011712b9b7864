"""Parsing of cells: from text to dates and numbers."""
