"""Cutting a grid into areas of equal work."""
