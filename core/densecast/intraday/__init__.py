"""Bars within the day: when they come, and how large each slot's returns are."""
