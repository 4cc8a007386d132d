"""What every layer needs: array types, errors, verdicts, and the compiling of kernels."""
