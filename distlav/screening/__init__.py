"""Explaining the readings that do not fit: by single verdicts, and by causes."""
