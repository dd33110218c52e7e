"""The years that a request for a projection stands for, and whether this machine can meet it."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.errors import InputError
from bayesmort.kinds import kind_named
from bayesmort.runtime import limits
from bayesmort.runtime.parallel import MOST_THREADS
from bayesmort.storage.netcdf import BLOCK

# While a thread makes a block of draws, it holds about this many arrays of that size.
_WORKING_COPIES = 5


def _step(kind: str, data: xr.Dataset) -> int:
    return year_step(data["year"].to_numpy()) if kind_named(kind).periods else 1


def next_years(kind: str, data: xr.Dataset, count: int) -> np.ndarray:
    return data["year"][-1].item() + _step(kind, data) * np.arange(1, count + 1)


def check_request(kind: str, data: xr.Dataset, until: int, draws: int) -> np.ndarray:
    """The years to project, if the request makes sense and fits this machine."""
    limits.whole_number("draws", draws, 1, limits.DRAWS)
    past = data["year"].to_numpy()
    step = _step(kind, data)
    # `until` ends a five-year period, and the label 2098 stands for 2095-2100.
    years = np.arange(
        past[-1] + step,
        limits.whole_number("until", until, -9999, 9999) + 1 + 2 * (step == 5),
        step,
    )
    if not len(years) or until <= past[-1]:
        raise InputError(f"--until {until} is not after the last year of the data, {past[-1]}.")
    if until - past[-1] > limits.YEARS_AHEAD:
        raise InputError(
            f"--until {until} is more than the limit of {limits.YEARS_AHEAD} years ahead."
        )
    series = data.sizes["population"] * data.sizes.get("sex", 1)
    draw_bytes = 4.0 * series * len(years) * kind_named(kind).width
    remedy = "Ask for fewer draws, years or populations."
    held = MOST_THREADS * _WORKING_COPIES * min(draws, BLOCK)
    limits.require_memory(held * draw_bytes, "Projecting", remedy)
    work = f"Storing {draws:,} draws"
    limits.require_disk(draw_bytes * draws, Path(tempfile.gettempdir()), work, remedy)
    return years
