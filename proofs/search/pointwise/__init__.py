"""Searchers: pointwise."""
