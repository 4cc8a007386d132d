"""Readings, where on the grid each is taken, and their sparse rows."""
