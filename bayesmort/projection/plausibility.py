"""Trajectories that no population could follow. A sound sampler does not rule them out.

Each check takes the trajectories and the history, and returns what is wrong, if anything.
"""

import xarray as xr

from bayesmort.errors import listing

_LONGEST_LIFE, _LOWEST_E0, _HIGHEST_TFR = 122, 5, 12
# Years under the worst that the history has seen: twice Russian men's fall of the early 1990s.
_DEEPEST_FALL = {"e0": 15, "e65": 8}


def _counted(wrong: xr.DataArray, what: str) -> list[str]:
    wrong = wrong.any([dim for dim in ("year", "age") if dim in wrong.dims])
    if not (count := int(wrong.sum())):
        return []
    where = wrong["population"][wrong.any([dim for dim in wrong.dims if dim != "population"])]
    return [f"{count:,} of {wrong.size:,} {what} ({listing(where.to_numpy())})"]


def check_life_expectancy(trajectories: xr.Dataset, history: xr.Dataset) -> list[str]:
    if "e0" not in trajectories:
        return []
    e0 = trajectories["e0"].compute()
    outside = (e0 < _LOWEST_E0) | (e0 > _LONGEST_LIFE)
    return _counted(outside, f"have an e0 under {_LOWEST_E0} or over {_LONGEST_LIFE}")


def check_mortality(trajectories: xr.Dataset, history: xr.Dataset) -> list[str]:
    found = check_life_expectancy(trajectories, history)
    # The first of them that there is: a model of adult ages has no e0.
    for name in [name for name in _DEEPEST_FALL if name in trajectories and name in history][:1]:
        floor = history[name].min("year") - _DEEPEST_FALL[name]
        what = f"fall more than {_DEEPEST_FALL[name]} years under the lowest {name} observed"
        found += _counted(trajectories[name].compute() < floor, what)
    if "bounded" in trajectories:
        held = trajectories["bounded"].compute() > 0
        found += _counted(held, "had to be held back from folding the age axis over")
    return found


def check_fertility(trajectories: xr.Dataset, history: xr.Dataset) -> list[str]:
    tfr = trajectories["tfr"]
    outside = (tfr.min("year") <= 0) | (tfr.max("year") > _HIGHEST_TFR)
    return _counted(outside, f"have a TFR of 0 or over {_HIGHEST_TFR}")


def check_population(trajectories: xr.Dataset, history: xr.Dataset) -> list[str]:
    return _counted(trajectories["total"].compute() < 0, "have fewer than no people")


def no_check(trajectories: xr.Dataset, history: xr.Dataset) -> list[str]:
    return []
