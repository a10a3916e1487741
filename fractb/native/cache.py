"""Where compiled kernels are kept between runs."""

import hashlib
import inspect
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs


@contextmanager
def cache_for(function: Callable[..., Any]) -> Iterator[bool]:
    """Point Numba at our cache while it decorates a function; yields whether there is one."""
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or before
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = before


@cache
def _cache_folder(source: Path) -> str | None:
    """A writable folder named after the kernels' source.

    Numba notices a change only in a kernel's own file, not in the helpers that it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for file in sorted(
        {*source.glob("*.py"), *source.parent.glob("*.py"), *Path(__file__).parent.glob("*.py")}
    ):
        digest.update(file.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "fractb")
    yield platformdirs.user_cache_path("fractb")
    if hasattr(os, "getuid"):
        # Cached code gets run, so a folder in the shared temporary space must be ours alone.
        try:
            private = Path(tempfile.gettempdir(), f"fractb-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            yield private
