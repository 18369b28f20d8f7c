"""Everything small: rank choice, eigenvalues, amplitudes and residuals. No MPI and no files."""
