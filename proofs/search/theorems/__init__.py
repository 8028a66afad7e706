"""Searchers: theorems."""
