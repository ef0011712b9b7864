"""Backups: every table of one moment, in one file."""
