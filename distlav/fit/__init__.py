"""Fitting voltages to one snapshot: starts, Gauss-Newton steps and each meter's score."""
