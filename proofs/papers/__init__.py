"""The bundled audits, as data."""
