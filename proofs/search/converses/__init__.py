"""Searchers: converses."""
