"""Operators with their own files: a folder for each area, and no rank that holds the grid."""
