"""A fit's draws in the shapes that ArviZ takes: no missing cells, and one chain of statistics."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

_SAMPLE = ("chain", "draw")
_FIRST = ("population", "sex")


def for_installed_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """`InferenceData` for ArviZ 0.x, and a `DataTree` for later ones."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ's news
        import arviz

    groups = {name: group for name, group in groups.items() if group.data_vars}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def joint_statistics(stats: xr.Dataset) -> xr.Dataset:
    """Independent runs as one run on their joint posterior, whose energy is the sum of theirs."""
    runs = [dim for dim in stats.dims if dim not in _SAMPLE]
    return xr.Dataset(
        {
            "diverging": stats["diverging"].fillna(0).astype(bool).any(runs),
            "energy": stats["energy"].sum(runs),
            "lp": stats["logp"].sum(runs),
            "n_steps": stats["n_steps"].sum(runs),
            "tree_depth": stats["depth"].max(runs),
            "step_size": stats["step_size"].min(runs),
        }
    )


def without_gaps(group: xr.Dataset) -> xr.Dataset:
    """Each variable that lacks some labels, on a dimension of its own with those that it has."""
    found = {}
    for name, values in group.items():
        present = values.notnull().any([dim for dim in _SAMPLE if dim in values.dims])
        if present.all():
            found[name] = values
        elif present.any():
            found[name] = _cells(values, present, "_".join(map(str, [name, *present.dims])))
    return xr.Dataset(found)


def by_chain(flat: xr.Dataset, sample: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Undo the joining of the chains along `draw`."""
    shape, found = tuple(map(len, sample.values())), {}
    for name, values in flat.transpose("draw", ...).items():
        split = values.to_numpy().reshape(*shape, *values.shape[1:])
        found[name] = (*_SAMPLE, *values.dims[1:]), split
    return xr.Dataset(found, {**flat.drop_dims("draw").coords, **sample})


def by_point(
    log_likelihood: xr.Dataset, observed: xr.Dataset, replicated: xr.Dataset
) -> dict[str, xr.Dataset]:
    """The three groups, with each variable along the points that were observed."""
    groups = {name: xr.Dataset() for name in ("observed_data", "posterior_predictive")}
    for name, values in observed.items():
        for group, each in zip(groups.values(), (values, replicated[name]), strict=True):
            group[name] = _cells(each, values.notnull(), f"{name}_point")
    groups["log_likelihood"] = xr.Dataset()
    for name, values in log_likelihood.items():
        present = observed[name].notnull() if name in observed else values.notnull().any(_SAMPLE)
        groups["log_likelihood"][name] = _cells(values, present, f"{name}_point")
    return groups


def _cells(values: xr.DataArray, present: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The cells that are `present`, along `dim`, with labels such as "Japan, male, 1990"."""
    sample = [each for each in _SAMPLE if each in values.dims]
    present = present.transpose(*(d for d in _FIRST if d in present.dims), ...)
    at = np.nonzero(present.to_numpy())
    labels = [present[each].to_numpy()[i] for each, i in zip(present.dims, at, strict=True)]
    names = (
        labels[0] if len(at) == 1 else [", ".join(map(str, x)) for x in zip(*labels, strict=True)]
    )
    return xr.DataArray(
        values.transpose(*sample, *present.dims).to_numpy()[(..., *at)],
        {**{each: values[each].to_numpy() for each in sample}, dim: names},
        (*sample, dim),
    )
