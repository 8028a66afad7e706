"""Verdicts by sampling and simulation: supported or contradicted."""
