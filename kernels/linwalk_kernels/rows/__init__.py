"""Passes over the rows of a table. Always on the host."""
