"""Somewhere to keep compiled code, even for a user who can write neither at home nor beside us."""

import atexit
import contextlib
import os
import shutil
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any


def _writable(folder: str) -> bool:
    try:
        Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=Path(folder).expanduser()).close()
    except (OSError, RuntimeError):  # the second: there is no home at all
        return False
    return True


@cache
def _private_folder() -> str:
    """Cached code is run, so a folder that anyone else could write to will not do."""
    with contextlib.suppress(OSError, AttributeError):  # Windows has no user numbers
        folder = Path(tempfile.gettempdir()) / f"bayesmort-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o77:
            return str(folder)
    passing = tempfile.mkdtemp(prefix="bayesmort-cache-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return passing


def settle_user_cache() -> None:
    """numba, ArviZ and the fertility hierarchy all write under XDG_CACHE_HOME."""
    if not _writable(os.environ.get("XDG_CACHE_HOME") or "~/.cache"):
        os.environ["XDG_CACHE_HOME"] = _private_folder()


def settle_pytensor_cache() -> None:
    """PyTensor cannot even be imported without a folder to compile in."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.name == "posix" and "compiledir" not in flags and not _writable("~/.pytensor"):
        ours = f"base_compiledir={_private_folder()}/pytensor"
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, ours]))


def cached(compiler: Callable[..., Any], *signature: Any, **options: Any) -> Callable[[Any], Any]:
    """A numba decorator that keeps its machine code on disk, or else compiles in each process."""

    def decorate(function: Any) -> Any:
        try:
            return compiler(*signature, cache=True, **options)(function)
        except RuntimeError:  # numba found nowhere to write
            return compiler(*signature, **options)(function)

    return decorate
