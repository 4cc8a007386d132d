"""The folder of result files, written whole or not at all."""
