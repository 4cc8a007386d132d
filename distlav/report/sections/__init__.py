"""The parts of the page, one module each, built from the tables of a result."""
