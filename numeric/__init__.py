"""Generated Monte Carlo kernels, estimators and sweeps."""
