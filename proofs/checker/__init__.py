"""The trusted rules. Nothing here searches, and nothing here imports a searcher."""
