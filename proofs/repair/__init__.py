"""Mending false claims."""
