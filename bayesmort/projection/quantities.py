"""Quantities that follow from the trajectories, computed within each draw and piece by piece."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from bayesmort.demography import lifespan
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.life_table import life_expectancy, life_table, survival_ratios
from bayesmort.errors import InputError, unknown_name

# The dimension of counts by age, in a result that keeps them for some of its populations only.
BY_AGE = "population_by_age"
_CELLS_AT_ONCE = 4_000_000
_BY_AGE = ("q", "l", "survival_ratio")
_LIFESPAN = ("modal_age", *lifespan.RECTANGULARIZATION)


def pieces(array: xr.DataArray, whole: str = "draw") -> Iterator[xr.DataArray]:
    """Each population and sex in runs of years with all draws, or of draws with all years."""
    cut = "year" if whole == "draw" else "draw"
    outer = [dim for dim in ("population", "sex") if dim in array.dims]
    step = max(1, _CELLS_AT_ONCE // (array.sizes[whole] * array.sizes.get("age", 1)))
    for at in np.ndindex(*(array.sizes[dim] for dim in outer)):
        series = array.isel({dim: [i] for dim, i in zip(outer, at, strict=True)})
        for first in range(0, array.sizes[cut], step):
            yield series.isel({cut: slice(first, first + step)}).compute()


def stored(trajectories: xr.Dataset, name: str) -> xr.DataArray:
    array = trajectories[name]
    return array.rename({BY_AGE: "population"}) if BY_AGE in array.dims else array


def with_own_ages(trajectories: xr.Dataset) -> xr.Dataset:
    """After a selection of populations: without the counts by age of any others."""
    if BY_AGE not in trajectories.dims:
        return trajectories
    names, count = trajectories["population"].to_numpy(), stored(trajectories, "count")
    kept = names[np.isin(names, count["population"])]
    if len(kept) == len(names):
        return trajectories.drop_dims(BY_AGE).assign(count=count.sel(population=names))
    return (
        trajectories.sel({BY_AGE: kept}) if len(kept) else trajectories.drop_dims([BY_AGE, "age"])
    )


def require_life_table(log_rate: xr.DataArray, age: int, what: str) -> None:
    first, last = log_rate["age"].to_numpy()[[0, -1]]
    if age > OPEN_AGE:
        raise InputError(f"{what}: the oldest age is {OPEN_AGE}.")
    if first > age or last < OPEN_AGE:
        raise InputError(
            f"{what} needs rates from age {age} to the end of life, and this model projects "
            f"ages {first} to {last} only."
        )


def quantity_pieces(trajectories: xr.Dataset, name: str) -> Iterator[xr.DataArray]:
    """The named quantity, as pieces that each hold all draws."""
    if name in trajectories.data_vars and "year" in trajectories[name].dims:
        array = stored(trajectories, name)
        if "age" in array.dims or not (step := _CELLS_AT_ONCE // array[0].size):
            return pieces(array)
        return (array[first : first + step].compute() for first in range(0, len(array), step))
    derive = _derivation(trajectories, name)
    return (_derived(piece, derive) for piece in pieces(trajectories["log_rate"]))


def _derived(piece: xr.DataArray, derive: Callable[[np.ndarray, str], np.ndarray]) -> xr.DataArray:
    values = derive(np.exp(piece.to_numpy().astype(float)), piece["sex"].item())
    like = piece if values.ndim == piece.ndim else piece.isel(age=0, drop=True)
    return like.copy(data=values)


def _derivation(trajectories: xr.Dataset, name: str) -> Callable[[np.ndarray, str], np.ndarray]:
    held = [str(each) for each, values in trajectories.items() if "year" in values.dims]
    if "log_rate" not in held:
        raise unknown_name("quantity", name, ["population" if n == "total" else n for n in held])
    log_rate, first = trajectories["log_rate"], trajectories["age"][0].item()
    if name == "rate":
        return lambda m, sex: m
    if match := re.fullmatch(r"e(\d+)", name):
        require_life_table(log_rate, int(match[1]), name)
        return lambda m, sex: life_expectancy(m, sex, int(match[1]), first)
    if name not in (*_BY_AGE, *_LIFESPAN):
        raise unknown_name("quantity", name, [*held, "rate", "e80", *_BY_AGE, *_LIFESPAN])
    require_life_table(log_rate, first if name in ("q", "modal_age") else 0, name)
    if name == "survival_ratio":
        return survival_ratios
    if name == "modal_age":
        return lambda m, sex: lifespan.modal_age(m, first)
    if name in _BY_AGE:
        return lambda m, sex: life_table(m, sex, first)[name]
    return lambda m, sex: lifespan.rectangularization(m, sex)[name]


def assemble(parts: Iterator[xr.DataArray], like: xr.Dataset) -> xr.DataArray:
    """Pieces as one array, on the coordinates of `like`."""
    whole = None
    for part in parts:
        if whole is None:
            coords = {dim: like[dim] for dim in part.dims}
            whole = xr.DataArray(
                np.empty([like.sizes[d] for d in part.dims], part.dtype), coords, part.dims
            )
        whole.loc[
            {dim: part[dim].to_numpy() for dim in part.dims if dim not in ("draw", "age")}
        ] = part.data
    assert whole is not None
    return whole
