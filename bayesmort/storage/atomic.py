"""Writes that leave the old result or the new one, whatever stops them."""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from bayesmort.errors import InputError, listing

# Lists the files that we wrote in a folder, which are the only ones that --force replaces.
MANIFEST = ".bayesmort"
_STAGING, _COMMITTED = ".bayesmort-staging-", ".bayesmort-committed"
RESULT_FILES = ("summary.csv", "projection.nc", "report.html", "scores.csv")
_LOCK = ".bayesmort-lock"
# The folders that this process has locked, each with the thread that did.
_held: set[tuple[Path, int]] = set()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    with _staging(path.parent) as staging:
        yield staging / path.name
        _flush(staging / path.name)
        os.replace(staging / path.name, path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs from writing a result to `folder`, or refuse if one is at work there.

    The operating system holds the lock and ends it with the process, so the file that a killed
    run leaves stops nobody.
    """
    _require_writable(folder)
    path = folder.resolve()
    if (key := (path, threading.get_ident())) in _held:
        yield
        return
    made = [each for each in (path, *path.parents) if not each.exists()]
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
        ) from None
    _held.add(key)
    try:
        yield
    finally:
        _held.remove(key)
        # Removed while it is held, so that no other run has it. On Windows, `release` does this.
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for each in made:
                each.rmdir()  # unless something was written


def _require_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so it cannot hold a result. Choose a folder.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} cannot be written to.")


def check_folder(folder: Path, force: bool) -> None:
    """Refuse, before any work, a folder that cannot take a result or that holds one."""
    _require_writable(folder)
    finish_commit(folder)
    held = [name for name in {*_ours(folder), *RESULT_FILES} if (folder / name).exists()]
    if held and not force:
        raise InputError(
            f"{folder} already holds a result ({listing(sorted(held), 4)}). "
            "Give --force to replace it, or choose another folder."
        )


@contextmanager
def result_folder(folder: Path, force: bool) -> Iterator[Path]:
    """Yield an empty folder whose files replace the result in `folder` if the block succeeds.

    One rename commits the new result. If the moves that follow are cut off, the next reader or
    writer finishes them.
    """
    with locked(folder):
        check_folder(folder, force)
        with _staging(folder) as staging:
            yield staging
            _commit(staging, folder, force)
        finish_commit(folder)


def _commit(staging: Path, folder: Path, force: bool) -> None:
    check_folder(folder, force)
    names, earlier = sorted(path.name for path in staging.iterdir()), _ours(folder)
    for name in names:
        _flush(staging / name)
    for name in sorted(set(names) - set(earlier)):
        if (folder / name).exists() and not force:
            raise InputError(f"{folder / name} exists. Give --force or another folder.")
        if (folder / name).exists():
            kept = next(
                p for n in range(1, 10**6) if not (p := folder / f"{name}.{n}.bak").exists()
            )
            os.replace(folder / name, kept)
            print(
                f"{name} was not written by bayesmort, so it is kept as {kept.name}.",
                file=sys.stderr,
            )
    gone = [name for name in earlier if name not in names and (folder / name).exists()]
    (staging / MANIFEST).write_text("\n".join(names), encoding="utf-8")
    _flush(staging / MANIFEST)
    os.replace(staging, folder / _COMMITTED)
    if gone:
        print(
            f"Removed with the earlier result, and not written anew: {listing(gone, 20)}.",
            file=sys.stderr,
        )


def finish_commit(folder: Path) -> None:
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    if (committed / MANIFEST).exists():
        names = _ours(committed)
        # The old files go first, so that the folder never shows two results mixed.
        for name in _ours(folder):
            if name not in names or (committed / name).exists():
                _remove(folder / name)
        for name in [*names, MANIFEST]:
            with suppress(FileNotFoundError):
                os.replace(committed / name, folder / name)
    shutil.rmtree(committed, ignore_errors=True)


def _remove(path: Path) -> None:
    if path.is_file():
        path.unlink()


def _ours(folder: Path) -> list[str]:
    try:
        names = (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    return [name for name in names if name == Path(name).name and name.strip(".")]


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for left in folder.glob(f"{_STAGING}*"):
        owner = left.name.removeprefix(_STAGING).split("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(left, ignore_errors=True)
    staging = Path(tempfile.mkdtemp(prefix=f"{_STAGING}{os.getpid()}-", dir=folder))
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
