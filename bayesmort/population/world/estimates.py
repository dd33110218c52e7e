"""A revision's estimates, cut at the base year and put in five-year periods and age groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of
from bayesmort.data.places import country_code, match_population
from bayesmort.data.wpp import WPP
from bayesmort.demography.life_table import survival_ratios
from bayesmort.demography.observed_curves import Observed
from bayesmort.errors import InputError, listing, spans
from bayesmort.population.movers import Movers
from bayesmort.population.stepping import survivors

STEP = 5
SEXES = ["female", "male"]
# The period that begins in 2015 is labelled 2018.
TO_LABEL = 3
# It runs from mid-year to mid-year, so its first and last years count half.
YEAR_WEIGHTS = np.array([0.1, 0.2, 0.2, 0.2, 0.2, 0.1])
_PARTS = ("population", "fertility", "asfr", "mortality", "migration", "sex_ratio")
_STEPS_FOR_MOVERS = 3


@dataclass(frozen=True)
class Estimates:
    """`parts` are those of a `WPP`. Unless `closed`, there are countries beyond these."""

    parts: dict[str, xr.Dataset]
    source: str
    notes: tuple[str, ...] = ()
    closed: bool = True
    shipped: bool = False

    @classmethod
    def of(cls, wpp: WPP) -> "Estimates":
        parts = {name: getattr(wpp, name) for name in _PARTS}
        notes = notes_of(parts["population"])
        if wpp.period == 1:
            parts = {name: _by_periods(name, data) for name, data in parts.items()}
            notes.append("Annual estimates were averaged over five-year periods.")
        parts["population"] = _in_groups(parts["population"].sel(sex=SEXES))
        parts["mortality"] = parts["mortality"].sel(sex=SEXES)
        return cls(parts, f"World Population Prospects {wpp.revision}", tuple(notes))

    def between(self, first: int | None, last: int | None) -> "Estimates":
        """Through the last count up to `last`, for the countries that have everything then."""
        counted = self.parts["population"]["year"].to_numpy()
        usable = counted[np.isin(counted - STEP + TO_LABEL, self.parts["fertility"]["year"])]
        if not len(reached := usable[usable <= (last or usable.max(initial=0))]):
            raise InputError(
                f"There is no population to start from by {last or 'any year'}. With the five "
                f"years of estimates before it, there is one for {spans(usable, STEP)}."
            )
        if (base := int(reached[-1])) - (first or 0) < 2 * STEP:
            raise InputError(f"Ten years of estimates are needed, and {first} to {base} is fewer.")
        parts = {name: data.sel(year=slice(first, base)) for name, data in self.parts.items()}
        lacking = {name: ~_complete(name, data, base) for name, data in parts.items()}
        if (out := np.any(list(lacking.values()), axis=0)).all():
            what = listing(name for name, each in lacking.items() if each.any())
            raise InputError(f"No country has everything for {base}: some lack {what}.")
        notes = [f"Left out, without every estimate for {base}: {listing(self.names[out])}."]
        return replace(self, parts=parts, notes=(*self.notes, *notes * bool(out.any()))).take(~out)

    def take(self, chosen: Any) -> "Estimates":
        parts = {name: data.isel(population=chosen) for name, data in self.parts.items()}
        return replace(self, parts=parts)

    @cached_property
    def names(self) -> np.ndarray:
        return self.parts["population"]["population"].to_numpy()

    @cached_property
    def codes(self) -> np.ndarray:
        return self.parts["population"]["code"].to_numpy()

    @property
    def base_year(self) -> int:
        return self.parts["population"]["year"][-1].item()

    @property
    def count(self) -> xr.DataArray:
        return self.parts["population"]["count"].transpose("population", "sex", "year", "age")

    def position(self, name: str, code: int | None = None) -> int:
        """Of the country with this name or, failing that, its UN code."""
        names, codes = self.names.tolist(), self.codes.tolist()
        if name not in names and (code := country_code(name) or code) in codes:
            return codes.index(code)
        return names.index(match_population(name, names, self.source))

    @cached_property
    def e0(self) -> xr.DataArray:
        return Observed.of(self.parts["mortality"], curves=False).history["e0"]

    def movers(self) -> Movers:
        """From the last steps between counts, where there are death rates for them."""
        ends = self.count["year"].to_numpy()[-_STEPS_FOR_MOVERS - 1 :]
        mortality = self.parts["mortality"]
        labels = ends[:-1] + TO_LABEL
        if (np.diff(ends) != STEP).any() or "rate" not in mortality:
            return Movers(STEP, np.full((2, 1, 1), 0.5))
        rate = Observed.of(mortality.sel(year=labels)).history["rate"].to_numpy()
        ratios = np.stack([survival_ratios(rate[:, i], sex) for i, sex in enumerate(SEXES)], axis=1)
        count = self.count.sel(year=ends).to_numpy()
        expected = survivors(count[:, :, :-1], grouped_survival(ratios, count.shape[-1]))
        expected[..., 0] = count[:, :, 1:, 0]
        # A step with a missing figure shows no migrants.
        known = np.isfinite(expected + count[:, :, 1:]).all(axis=(1, 3), keepdims=True)
        expected, counted = (
            np.where(known, v, count[:, :, -1:]) for v in (expected, count[:, :, 1:])
        )
        return Movers.fitted(expected, counted, STEP)


def years_lived(ratios: np.ndarray) -> np.ndarray:
    """A life table's L at each single age, from its `survival_ratios`."""
    lived = np.cumprod(ratios, axis=-1)
    lived[..., -1] /= 1 - ratios[..., -1]
    return lived


def grouped_survival(ratios: np.ndarray, groups: int) -> np.ndarray:
    """`survival_ratios` over five years, for five-year groups of which the last is open."""
    lived = np.add.reduceat(years_lived(ratios), STEP * np.arange(groups), axis=-1)
    before = np.concatenate([np.full_like(lived[..., :1], STEP), lived[..., :-1]], axis=-1)
    before[..., -1] += lived[..., -1]
    return lived / before


def _complete(name: str, data: xr.Dataset, base: int) -> np.ndarray:
    last = data.reindex(year=[base if name == "population" else base - STEP + TO_LABEL])
    held = [last[v] for v in ("count", "tfr", "asfr", "e0", "rate", "sex_ratio") if v in last]
    whole = [each.notnull().all(set(each.dims) - {"population"}).to_numpy() for each in held]
    return (np.any if name == "mortality" else np.all)(whole, axis=0)


def _by_periods(name: str, data: xr.Dataset) -> xr.Dataset:
    years = data["year"].to_numpy()
    starts = years[years % STEP == 0]
    if name == "population":
        weights, shift = [0.5, 0.5] if data.attrs.get("date") == "1 January" else [1.0], 0
    else:
        weights, shift = YEAR_WEIGHTS.tolist(), TO_LABEL
    starts = starts[starts + len(weights) - 1 <= years[-1]]
    mean: Any = sum(
        weight * data.reindex(year=starts + lag).assign_coords(year=starts + shift)
        for lag, weight in enumerate(weights)
    )
    return mean.assign_attrs(data.attrs | ({"date": "mid-year"} if name == "population" else {}))


def _in_groups(population: xr.Dataset) -> xr.Dataset:
    ages = population["age"].to_numpy()
    starts = np.arange(0, min(ages[-1], 100) + 1, STEP)
    if starts[-1] < 80 or not np.isin(starts, ages).all():
        raise InputError(
            "The population must be by five years of age or finer, to 80 and over; it has ages "
            f"{spans(ages, STEP)}."
        )
    count = population["count"].transpose(..., "age")
    values = np.add.reduceat(count.to_numpy(), np.searchsorted(ages, starts), axis=-1)
    grouped = count.sel(age=starts).drop_vars("age_width", errors="ignore").copy(data=values)
    return grouped.to_dataset().assign_attrs(population.attrs)
