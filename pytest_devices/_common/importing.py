"""Importing large libraries at less cost to a cold start."""

import contextlib
import gc
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def heavy_imports() -> Iterator[None]:
    """Modules live until exit, so collecting among them, now and again when pytest ends, only takes time.

    So does pytest's look at each, for asserts to rewrite. None of the user's code may be imported here.
    """
    rewriters = [each for each in sys.meta_path[:1] if hasattr(each, "mark_rewrite")]
    del sys.meta_path[: len(rewriters)]
    was_enabled, loaded = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        sys.meta_path[:0] = rewriters
        if len(sys.modules) > loaded:  # not on every call, as what is frozen is never freed
            gc.freeze()
        if was_enabled:
            gc.enable()
