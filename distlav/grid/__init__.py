"""Buses and branches: their admittances, their nodes and islands, and the power that flows."""
