"""Run by every Python that a test starts, for conftest.py puts this folder on PYTHONPATH.

Such a process does little but import, and would spend a fifth of its time searching its modules for garbage.
"""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
