"""Readings, their rows, and simulation."""
