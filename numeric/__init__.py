"""Monte Carlo: generated vector kernels, random numbers, estimators and sweeps."""

from itocheck.numeric.convolutions import Accumulated, LogNorm
from itocheck.numeric.estimates import Estimate
from itocheck.numeric.results import Simulation
from itocheck.numeric.simulation import simulate

__all__ = ["Accumulated", "Estimate", "LogNorm", "Simulation", "simulate"]
