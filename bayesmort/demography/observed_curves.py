"""What rates by age are made from: each population's last curve, and the world's field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.life_expectancy import has_ages
from bayesmort.demography.counts import counts_of, observed_history
from bayesmort.demography.graduation import AGES, OPEN_AGE, graduate
from bayesmort.demography.level_curves import FIELD_LEVELS, Field, expectancy, ungrouped
from bayesmort.demography.life_table import close_at, life_expectancy

ENOUGH_POPULATIONS = 20
FIELD = ("typical_curve", "field_decline", "field_shift", "residual_loading", "residual_head_start")
_SEXES = ["female", "male"]
_RECENT_YEARS, _CURVE_YEARS, _COMPONENTS = 20, 5, 12


@dataclass(frozen=True)
class Observed:
    """`history` has e0 and any rates. `curves` (population, sex, year, age) may be NaN."""

    history: xr.Dataset
    curves: np.ndarray
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, data: xr.Dataset, curves: bool = True) -> "Observed":
        """Without `curves`, rates are passed over where the data state every e0."""
        if not curves and "e0" in data and data["e0"].notnull().all():
            data = data[["e0"]]
        years = data["year"].to_numpy()
        years = np.arange(years[0], years[-1] + 1, year_step(years))
        notes: Sequence[str] = ()
        if not has_ages(data):
            history = data[["e0"]].reindex(year=years)
            found = np.broadcast_to(np.nan, (*history["e0"].shape, len(AGES)))
        elif _is_abridged_table(data):
            history, found = _from_table(data.reindex(year=years))
        else:
            history, found, notes = _from_counts(data, years)
        if "e0" in data:
            history["e0"] = data["e0"].reindex(year=years).fillna(history["e0"])
        return cls(history.drop_attrs().assign_coords(data["population"].coords), found, notes)

    def last_curves(self, usable: np.ndarray) -> xr.Dataset:
        """The mean curve of each population's last five years that are `usable` for it."""
        years = self.history["year"].to_numpy()
        known = np.isfinite(self.curves[..., 0]).all(axis=1) & usable
        curve, year = np.full(self.curves[:, :, 0].shape, np.nan), np.full(len(known), np.nan)
        for i in np.flatnonzero(known.any(axis=1)):
            recent = known[i] & (years > years[known[i]][-1] - _CURVE_YEARS)
            curve[i], year[i] = self.curves[i][:, recent].mean(axis=1), years[recent].mean()
        return xr.Dataset(
            {
                "last_curve": (("population", "sex", "curve_age"), curve.astype(np.float32)),
                "last_curve_year": ("population", year.round()),
            },
            {dim: self.history[dim].to_numpy() for dim in ("population", "sex")},
        )

    def field(self, usable: np.ndarray) -> xr.Dataset | None:
        """The variables in FIELD, from the last 20 years of `usable` ones, if enough have rates."""
        years = self.history["year"].to_numpy()
        known = np.isfinite(self.curves[..., 0]).all(axis=1)
        common = years[(known.sum(axis=0) >= ENOUGH_POPULATIONS) & usable]
        if self.history["sex"].to_numpy().tolist() != _SEXES or not len(common):
            return None
        marks = np.isin(years, common[-1] - np.arange(0, _RECENT_YEARS + 1, 5))
        complete = known[:, marks].all(axis=1)
        if marks.sum() < 5 or complete.sum() < ENOUGH_POPULATIONS:
            return None
        return _field(self.curves[complete][:, :, marks].swapaxes(0, 1))


def _is_abridged_table(data: xr.Dataset) -> bool:
    """Whether the data are rates alone, in a life table's groups, as the UN's are."""
    ages, widths = data["age"].to_numpy(), data["age_width"].to_numpy()
    grouped = ages[:3].tolist() == [0, 1, 5] and ages[-1] >= 80 and np.isinf(widths[-1])
    return bool(grouped and "rate" in data and data["exposure"].isnull().all())


def _from_table(data: xr.Dataset) -> tuple[xr.Dataset, np.ndarray]:
    rate, ages = data["rate"].to_numpy(), data["age"].to_numpy()
    known = np.isfinite(rate[..., ages < 100]).all(axis=-1) & (rate[..., 0] > 0)
    least = np.where(rate[known] > 0, rate[known], np.inf).min(axis=-1, keepdims=True)
    curves = np.full((*known.shape, len(AGES)), np.nan)
    curves[known] = ungrouped(np.maximum(rate[known], least / 2), ages)
    m = np.exp(close_at(curves, OPEN_AGE))
    dims, sexes = data["rate"].dims, data["sex"].to_numpy()
    history = xr.Dataset(
        {"rate": (dims, m.astype(np.float32))},
        {dim: data[dim].to_numpy() for dim in dims[:3]} | {"age": AGES[: OPEN_AGE + 1]},
    )
    for age in (0, 65):
        by_sex = [life_expectancy(m[:, i], sex, age) for i, sex in enumerate(sexes)]
        history[f"e{age}"] = dims[:3], np.stack(by_sex, axis=1)
    return history, curves


def _from_counts(data: xr.Dataset, years: np.ndarray) -> tuple[xr.Dataset, np.ndarray, list[str]]:
    counts = counts_of(data)
    curves = np.full((*counts.usable.shape, len(AGES)), np.nan)
    for at, deaths, exposure in counts.each_series():
        if len(recent := np.flatnonzero(counts.usable[at])[-2 * _CURVE_YEARS :]):
            curves[at][recent] = graduate(deaths[-len(recent) :], exposure[-len(recent) :])
    return observed_history(counts).sel(year=years), curves[:, :, years - years[0]], counts.notes


def _field(curves: np.ndarray) -> xr.Dataset:
    """From curves (sex, population, five-year mark, age)."""
    fields, misses, departures = [], [], []
    for own, sex in zip(curves, _SEXES, strict=True):
        before, after = (part.reshape(-1, len(AGES)) for part in (own[:, :-2], own[:, 2:]))
        fields.append(field := Field.of(before, after, sex))
        start, end, e0 = own[:, 0], own[:, -1], expectancy(own[:, -1], sex)
        misses.append(end - [field.moved(a, e[None])[0] for a, e in zip(start, e0, strict=True)])
        departures.append(end - field.moved(None, e0))
    miss, departure = (
        np.hstack([each[:, : OPEN_AGE + 1] for each in x]) for x in (misses, departures)
    )
    size = np.sqrt((miss**2).mean(axis=1))
    # A war or an epidemic in one country must not set the intervals of all.
    miss *= np.minimum(1, 2 * np.median(size) / size)[:, None] / np.sqrt(len(miss) * _RECENT_YEARS)
    _, strength, shapes = np.linalg.svd(miss, full_matrices=False)
    loading = (strength[:, None] * shapes)[:_COMPONENTS]
    loading *= np.linalg.norm(miss, axis=0) / np.linalg.norm(loading, axis=0)
    head_start = _RECENT_YEARS * np.median((departure**2).mean(axis=1)) / np.median(size**2)
    dims = ("field_sex", "field_level", "curve_age")
    variables: list[tuple[tuple[str, ...], object]] = [
        (dims, [field.typical for field in fields]),
        (dims, [field.decline for field in fields]),
        (dims[:2], [field.shift for field in fields]),
        (("field_sex", "component", "residual_age"), np.split(loading, 2, axis=1)),
        ((), head_start),
    ]
    return xr.Dataset(
        {name: (d, np.float32(v)) for name, (d, v) in zip(FIELD, variables, strict=True)},  # type: ignore[arg-type]
        {"field_sex": _SEXES, "field_level": FIELD_LEVELS},
    )
