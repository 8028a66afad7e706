"""Untrusted searchers. They propose evidence; only the checker accepts it."""
