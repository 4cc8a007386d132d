"""What a set of meters determines, decided in exact arithmetic."""
