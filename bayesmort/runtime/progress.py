"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# None: draw bars only where somebody is watching, in a terminal or a notebook.
_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)
_SECONDS_BETWEEN_LINES = 15


@contextmanager
def show_progress(wanted: bool) -> Iterator[None]:
    """Turn progress on or off inside the block.

    Parameters
    ----------
    wanted : bool
        True also prints lines where there is no terminal. Outside such a block, progress shows in a
        terminal or a notebook only.

    Examples
    --------
    >>> import bayesmort as bm
    >>> with bm.show_progress(False):
    ...     fit = bm.Ishii2014().fit(bm.example_data("japan_indices"))
    """
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def task(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done. Tasks inside this one stay silent."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    wanted = _wanted.get()
    with show_progress(False):
        if watched and wanted is not False:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            with Progress(console=Console(stderr=True), transient=True) as bar:
                handle = bar.add_task(escape(label), total=total)
                yield lambda done: bar.update(handle, completed=done)
        elif wanted:
            yield _log_lines(label, total)
        else:
            yield lambda done: None


def _log_lines(label: str, total: int | None) -> Callable[[int], None]:
    print(f"{label} ...", file=sys.stderr, flush=True)
    last = time.monotonic()

    def update(done: int) -> None:
        nonlocal last
        if total and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{label}: {min(done / total, 1):.0%}", file=sys.stderr, flush=True)

    return update
