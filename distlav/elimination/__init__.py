"""Eliminating the nodes of a graph: in which order, and with what fill."""
