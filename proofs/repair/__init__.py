"""Guessing what is true in place of a claim that fails, and proving it through the ordinary checker."""
