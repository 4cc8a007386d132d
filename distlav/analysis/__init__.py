"""Observability, uncertainty, flows and interchange."""
