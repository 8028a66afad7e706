"""Searchers: algebra."""
