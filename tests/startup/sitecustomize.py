"""Runs first in every Python process that a test starts, as `conftest.py` puts it on PYTHONPATH.

Prefect, MLflow and Dask spend a third of their start searching their own modules for garbage.
"""

import atexit
import gc

gc.set_threshold(400_000, 20, 20)
atexit.register(gc.freeze)
