"""Claims and verdicts, the searchers that look for evidence, and the checker that decides."""
