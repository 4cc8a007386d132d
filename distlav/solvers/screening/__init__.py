"""Stage 3: decide which meters are bad, and refit the rest."""
