"""Maximisation under linear constraints, by a compiled quasi-Newton search."""
