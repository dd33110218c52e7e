"""Sizes above anything real, and refusals that come before the work."""

import numbers
import shutil
from pathlib import Path
from typing import Any

import psutil

from bayesmort.errors import InputError

FILE_BYTES = 1_000_000_000
AGE = 150
FIRST_YEAR, LAST_YEAR = 1500, 2500
YEARS_AHEAD = 300
POPULATIONS = 10_000
DRAWS = 1_000_000
CELLS = 200_000_000


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """The value as an int, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least} and {most}, not {value}.")
    return int(value)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the free memory."""
    free = psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is "
            f"free. {remedy}"
        )


def require_disk(needed: float, folder: Path, work: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the free space under a folder."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB in {folder}, which has "
            f"{free / 1e9:,.1f} GB free. {remedy}"
        )
