"""What a solve found, as plain data, tables and sentences."""
