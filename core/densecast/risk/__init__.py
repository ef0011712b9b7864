"""Positions, their profit and loss by scenario, and the measures of its risk."""
