"""A module for each method or stage."""
