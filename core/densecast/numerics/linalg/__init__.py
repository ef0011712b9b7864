"""Symmetric matrices: their packed form, factorisations and shrinkage, with derivatives."""
