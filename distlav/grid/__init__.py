"""Buses, branches, admittances, switches and islands."""
