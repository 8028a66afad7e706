"""Audit files: from bytes to an Audit."""
