import os
import tempfile

# Tests neither read nor fill the user's cache of compiled kernels.
_cache = tempfile.TemporaryDirectory(prefix="itocheck-tests-")
os.environ["ITOCHECK_CACHE"] = _cache.name
os.environ.setdefault("MPLBACKEND", "Agg")
