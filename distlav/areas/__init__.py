"""Partitioning, colouring, local numbering and the exchange between ranks."""
