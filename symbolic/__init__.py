"""The expression language, models, the generator and the normal form of integrals."""
