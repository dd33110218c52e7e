"""What-ifs: an ensemble given that a quantity takes a value, or follows a path.

Each draw is moved along the ensemble's own regression on the given values until it meets them
(Matheron's rule). That is exact for a Gaussian model, keeps what else is uncertain, and leaves draw
i the same future as before in every other respect.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.calendar import period_reach
from bayesmort.data.labels import SEXES
from bayesmort.data.places import match_population
from bayesmort.demography.life_table import life_expectancy
from bayesmort.errors import InputError, listing, spans
from bayesmort.notes import Code, Note
from bayesmort.projection.ensemble import Projection
from bayesmort.projection.periods import covered_years, period_length
from bayesmort.storage.netcdf import blocks_of, gather

# "e0", "e0:female" or "tfr:Japan" -> year -> value
Given = Mapping[str, Any]
_LOGGED = ("tfr",)
_LEAST_DRAWS, _DRAWS_A_VALUE = 100, 10
_RAREST = 0.001
_MOST_STEPS, _TOLERANCE = 50, 1e-3


@dataclass(frozen=True)
class Path:
    """`weights` (year of the projection, value) say what each of the `values` is a mean of."""

    quantity: str
    population: str
    sexes: list[str]
    years: np.ndarray
    values: np.ndarray
    weights: xr.DataArray

    @classmethod
    def of(cls, key: str, wanted: Any, projection: Projection) -> "Path":
        quantity, *labels = (part.strip() for part in str(key).split(":"))
        held = projection.trajectories
        sexes = [label for label in labels if label in SEXES]
        names = [
            match_population(n, projection.populations, "the projection")
            for n in labels
            if n not in SEXES
        ]
        if len(names := names or projection.populations) > 1:
            raise InputError(
                f"Say whose {quantity} is given, as in '{quantity}:{names[0]}': the projection has "
                f"{listing(names)}."
            )
        if sexes:
            projection.sel(sex=sexes)
        elif "sex" in held.dims:
            sexes = ["total"] if "total" in held["sex"] else held["sex"].to_numpy().tolist()
        try:
            years, values = np.array(sorted(dict(wanted).items()), float).T
        except (TypeError, ValueError):
            raise InputError(f"Give {key} by year, as in {{'{key}': {{2060: 90.0}}}}.") from None
        if not np.isfinite(values).all() or (quantity in _LOGGED and (values <= 0).any()):
            raise InputError(f"{key} cannot be {listing(values)}.")
        if len(outside := np.setdiff1d(years, covered := covered_years(projection))):
            raise InputError(
                f"{key} is given for {spans(outside)}, and the projection covers {spans(covered)}."
            )
        at = held["year"].to_numpy()
        before, after = period_reach(at, period_length(projection))
        middles = np.where(np.isin(years, at), years, years + (before - after) / 2)
        weights = np.array([np.interp(middles, at, row) for row in np.eye(len(at))])
        used = xr.DataArray(weights, {"year": at}, ("year", "value"))[weights.any(axis=1)]
        return cls(quantity, names[0], sexes, years.astype(int), values, used)

    def needed(self, projection: Projection) -> Projection:
        labels = {"population": self.population, "year": self.weights["year"].to_numpy()}
        return projection.sel(**labels | ({"sex": self.sexes} if self.sexes else {}))

    def drawn(self, needed: Projection) -> np.ndarray:
        """(draw, value)."""
        values = needed.quantity(self.quantity)[0].astype(float)
        if "age" in values.dims:
            raise InputError(f"{self.quantity} has ages. Give a quantity with one value a year.")
        return (values.mean("sex") if self.sexes else values).to_numpy() @ self.weights.to_numpy()

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(values) if self.quantity in _LOGGED else values

    def text(self, at: int) -> str:
        whose = "the sexes' mean " if len(self.sexes) > 1 else "".join(f"{s} " for s in self.sexes)
        value = f"{self.values[at]:g} in {self.years[at]}"
        return f"{whose}{self.quantity} of {self.population} is {value}"

    def likelihood(self, drawn: np.ndarray) -> str:
        """How rare its rarest value was. One that is too rare to judge is refused."""
        above = (drawn >= self.values).mean(axis=0)
        at = int(np.abs(above - 0.5).argmax())
        share, side = min((above[at], "high or higher"), (1 - above[at], "low or lower"))
        if share < _RAREST:
            low, high = np.quantile(drawn[:, at], [_RAREST, 1 - _RAREST])
            raise InputError(
                f"The model cannot reach the case that {self.text(at)}: all but its rarest "
                f"trajectories lie from {low:.4g} to {high:.4g}. A population projection takes "
                "any fixed table of years and values instead."
            )
        path = f", the rarest of {len(self.years)} values of a path" * (len(self.years) > 1)
        return Note(
            f"GIVEN that {self.text(at)}{path}. {share:.1%} of the trajectories were that {side}.",
            Code.WHAT_IF,
        )


def paths_of(projection: Projection, given: Given) -> list[Path]:
    """Checked against the projection's labels alone, which are known before any fit."""
    if not isinstance(given, Mapping):
        raise InputError("`given` takes values by year, as in {'e0': {2060: 90.0}}.")
    paths = [Path.of(key, wanted, projection) for key, wanted in given.items()]
    least = max(_LEAST_DRAWS, _DRAWS_A_VALUE * sum(len(path.years) for path in paths))
    if (draws := projection.trajectories.sizes["draw"]) < least:
        raise InputError(f"This what-if needs {least:,} draws, and the projection has {draws:,}.")
    return paths


def conditioned(projection: Projection, given: Given) -> Projection:
    paths, trajectories = paths_of(projection, given), projection.trajectories
    draws, count = trajectories.sizes["draw"], sum(len(path.years) for path in paths)
    needed = [path.needed(projection) for path in paths]
    drawn = [path.drawn(each) for path, each in zip(paths, needed, strict=True)]
    notes = [path.likelihood(each) for path, each in zip(paths, drawn, strict=True)]
    free = np.hstack([path.scaled(each) for path, each in zip(paths, drawn, strict=True)])
    target = np.concatenate([path.scaled(path.values) for path in paths])
    centre, spread = free.mean(axis=0), free.std(axis=0)
    standard = (free - centre) / np.where(spread > 0, spread, 1)
    if np.linalg.matrix_rank(standard, tol=1e-4 * draws**0.5) < count:
        raise InputError("Some of the given values follow from the others. Give fewer of them.")
    regression = np.linalg.pinv(standard) / spread[:, None]
    if count > 1:
        notes.append(_as_a_whole(standard, (target - centre) / spread))
    slopes = _slopes(trajectories, regression)

    # Life expectancy is not linear in the log rates, so the move is corrected until it fits.
    move = target - free
    for _ in range(_MOST_STEPS):
        moved = [replace(n, trajectories=_moved(n.trajectories, slopes, move)) for n in needed]
        miss = target - np.hstack([p.scaled(p.drawn(n)) for p, n in zip(paths, moved, strict=True)])
        if (np.abs(miss) < _TOLERANCE * spread).all():
            break
        move += miss
    else:
        raise InputError(f"The trajectories cannot all be brought to {listing(given)} as given.")
    blocks = (_moved(b, slopes, move[b["draw"].to_numpy()]) for b in blocks_of(trajectories))
    notes.append("The intervals are what stays uncertain. The parameters shown do not know it.")
    return replace(
        projection, trajectories=gather(blocks, draws), notes=(*notes, *projection.notes)
    )


def _as_a_whole(standard: np.ndarray, target: np.ndarray) -> str:
    """By Mahalanobis's distance, which also sees a path that turns too sharply."""
    points = np.vstack([standard, target])
    distance = (points * np.linalg.solve(np.cov(standard.T), points.T).T).sum(axis=1)
    if (share := (distance[:-1] >= distance[-1]).mean()) < _RAREST:
        raise InputError(
            "The model cannot reach these values together, though it can each of them: no "
            "trajectory moves like that. Give fewer values, or a smoother path."
        )
    return f"Taken together, the values are more usual than {share:.1%} of the trajectories."


def _linear(block: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that are moved, on the scale on which they are."""
    return {
        str(name): xr.apply_ufunc(np.log, values) if name in _LOGGED else values
        for name, values in block.items()
        if values.dtype.kind == "f" and not ("log_rate" in block and name in ("e0", "e65"))
    }


def _slopes(trajectories: xr.Dataset, regression: np.ndarray) -> xr.Dataset:
    """Of every cell on each given value. `regression` is (value, draw)."""
    found: dict[str, Any] = {}
    for block in blocks_of(trajectories):
        weights = xr.DataArray(regression[:, block["draw"].to_numpy()], dims=("value", "draw"))
        for name, values in _linear(block).items():
            found[name] = found.get(name, 0) + xr.dot(weights, values, dim="draw", optimize=True)
    return xr.Dataset(found)


def _moved(block: xr.Dataset, slopes: xr.Dataset, move: np.ndarray) -> xr.Dataset:
    block, steps = block.copy(), xr.DataArray(move, dims=("draw", "value"))
    slopes = slopes.sel({d: block[d] for d in ("population", "sex", "year") if d in slopes.dims})
    for name, values in _linear(block).items():
        values = values + xr.dot(steps, slopes[name], dim="value", optimize=True)
        values = xr.apply_ufunc(np.exp, values) if name in _LOGGED else values
        block[name] = values.astype(block[name].dtype)
    for age in (age for age in (0, 65) if "log_rate" in block and f"e{age}" in block):
        m, first = np.exp(block["log_rate"].to_numpy()), block["age"][0].item()
        found = [life_expectancy(m[:, i], s, age, first) for i, s in enumerate(block["sex"].data)]
        block[f"e{age}"] = block[f"e{age}"].copy(data=np.stack(found, axis=1))
    return block
