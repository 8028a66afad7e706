"""Check stability proofs for stochastic differential equations."""
