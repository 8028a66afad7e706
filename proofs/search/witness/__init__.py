"""Searchers: witness."""
