"""Explaining the readings that do not fit, and saying what is left in doubt."""
