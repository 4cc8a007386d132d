"""Block Cholesky, Schur complements and the selected inverse."""
