"""The record of what a model really served, and the same tests on a caller's own figures."""
