"""The base population and the rates, put on one grid of sexes, years and ages, or refused."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.fertility import ONLY_SHARES
from bayesmort.data.grid import notes_of, with_dimensions
from bayesmort.data.labels import OPEN
from bayesmort.data.mortality_checks import DIMS
from bayesmort.data.places import country_code, match_population, same_place
from bayesmort.demography.counts import counts_of, observed_history, recent_years
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.life_table import survival_ratios
from bayesmort.demography.ungrouping import split_counts
from bayesmort.errors import InputError, listing, spans
from bayesmort.kinds import kind_named
from bayesmort.projection import Projection
from bayesmort.projection.exchange import as_projection, opened
from bayesmort.projection.fertility import single_age_rates
from bayesmort.projection.life_expectancy import yearly_mortality
from bayesmort.projection.periods import period_length
from bayesmort.projection.quantities import require_life_table


def own_or_nations(population: str, names: list[str], within: str, nation: str = "") -> str:
    """The place's own series or, for one that is no country, the only or the `nation`'s."""
    try:
        return match_population(population, names, within)
    except InputError:
        if nation and (found := same_place(nation, names)):
            return found
        if len(names) == 1 and country_code(names[0]) and not country_code(population):
            return names[0]
        raise


def one_mortality(source: Any, population: str, nation: str = "") -> Projection:
    source = opened(source)
    if isinstance(source, xr.Dataset):
        data = recent_years(source, None)[0]
        name = own_or_nations(
            population, data["population"].data.tolist(), "the mortality data", nation
        )
        history = observed_history(counts_of(data.sel(population=[name])))
        return as_projection(
            "mortality",
            xr.apply_ufunc(np.log, history["rate"].clip(1e-12)).rename("log_rate"),
            history,
        )
    if not isinstance(source, Projection) or kind_named(source.kind).component != "mortality":
        raise InputError(
            "`mortality` must be a mortality projection, not a "
            f"{getattr(source, 'kind', type(source).__name__)}."
        )
    name = own_or_nations(population, source.populations, "the mortality result", nation)
    source = yearly_mortality(source.sel(population=name))
    if "log_rate" not in source.trajectories:
        raise InputError(
            "A population projection needs death rates by age; life expectancy alone is not enough."
        )
    require_life_table(source.trajectories["log_rate"], 0, "A population projection")
    return source


def one_fertility(
    source: Any, population: str, asfr: xr.Dataset | None, nation: str = ""
) -> Projection:
    source = opened(source)
    observed = None
    if asfr is not None and ONLY_SHARES not in notes_of(asfr):
        observed = (
            single_age_rates(asfr, population)
            .sum("age")
            .expand_dims(population=[population])
            .rename("tfr")
        )
    if isinstance(source, xr.Dataset) and "tfr" in source:
        source = as_projection("fertility", with_dimensions(source, ("population", "year"))["tfr"])
    elif isinstance(source, xr.Dataset) and observed is not None:
        source = as_projection("fertility", observed)
    if not isinstance(source, Projection) or source.kind != "fertility":
        raise InputError(
            "`fertility` must be a fertility projection, not a "
            f"{getattr(source, 'kind', type(source).__name__)}."
        )
    one = source.sel(
        population=own_or_nations(population, source.populations, "the fertility result", nation)
    )
    if one.specification.get("model") == "observed":
        one = replace(one, trajectories=one.trajectories.dropna("year"))
    elif "tfr" not in one.history and observed is not None and period_length(one) == 1:
        # Imported trajectories bring no history, so the age-specific rates supply the bridge.
        earlier = observed.sel(year=slice(None, one.trajectories["year"][0].item() - 1))
        one = replace(one, history=earlier.assign_coords(population=one.populations).to_dataset())
    return one


@dataclass(frozen=True)
class Survival:
    """Survival ratios for `years`: observed rates before the projection starts, then its draws."""

    mortality: Projection
    sexes: list[str]
    years: np.ndarray

    def __post_init__(self) -> None:
        name = self.mortality.populations[0]
        projected = self.mortality.trajectories["year"].to_numpy()
        if absent := [sex for sex in self.sexes if sex not in self.mortality.trajectories["sex"]]:
            held = listing(self.mortality.trajectories["sex"].to_numpy())
            raise InputError(
                f"The base population has the sex {listing(absent)}, but the mortality of {name} "
                f"is for {held} only. For women alone, select them from the base (--sex female)."
            )
        observed = np.empty(0)
        if "rate" in self.mortality.history:
            rate = self.mortality.history["rate"].sel(sex=self.sexes)
            observed = rate["year"][rate.notnull().all(["population", "sex", "age"])].to_numpy()
        if self.mortality.specification.get("model") == "observed":
            projected = observed
        if len(
            lacking := np.setdiff1d(
                self.years, np.append(observed[observed < projected[0]], projected)
            )
        ):
            raise InputError(
                f"Mortality is needed for {spans(lacking)}, but that of {name} is observed for "
                f"{spans(observed)} and projected for {spans(projected)}."
            )

    @property
    def bridged(self) -> np.ndarray:
        return self.years[self.years < self.mortality.trajectories["year"][0].item()]

    def rates(self, rows: np.ndarray) -> np.ndarray:
        """(sex, draw, year, age), for these draws, which wrap around the ensemble."""
        log_rate = self.mortality.trajectories["log_rate"][0]
        unique, repeat = np.unique(rows % log_rate.sizes["draw"], return_inverse=True)
        m = np.empty((len(self.sexes), len(rows), len(self.years), OPEN_AGE + 1))
        past = len(self.bridged)
        if past:
            m[:, :, :past] = (
                self.mortality.history["rate"][0]
                .sel(sex=self.sexes, year=self.bridged)
                .to_numpy()[:, None]
            )
        if past < len(self.years):
            run = (
                slice(unique[0], unique[-1] + 1)
                if unique[-1] - unique[0] == len(unique) - 1
                else unique
            )
            for i, sex in enumerate(self.sexes):
                block = log_rate.sel(sex=sex, year=slice(self.years[past], self.years[-1])).isel(
                    draw=run
                )
                m[i, :, past:] = np.exp(block.to_numpy().astype(float))[repeat]
        return m

    def ratios(self, rows: np.ndarray) -> np.ndarray:
        return np.stack(
            [survival_ratios(m, sex) for m, sex in zip(self.rates(rows), self.sexes, strict=True)]
        )


def base_counts(base: xr.Dataset, population: str | None) -> xr.DataArray:
    """One population's counts (sex, year, age), of women and, if it has them, men."""
    base = with_dimensions(
        base, DIMS if "year" in getattr(base, "dims", ()) else DIMS[:2] + DIMS[3:]
    )
    if "count" not in base or "year" not in base.coords:
        raise InputError("The base must be population counts with a year, as from read_population.")
    names = base["population"].to_numpy().tolist()
    if len(names) > 1 and population is None:
        raise InputError(
            f"The base holds several populations ({listing(names)}). Choose one with --population."
        )
    count = base["count"].sel(
        population=names[0]
        if len(names) == 1
        else match_population(str(population), names, "the base")
    )
    if "female" not in count["sex"]:
        raise InputError(
            f"The base has only the sex {listing(count['sex'].to_numpy())}; births need women."
        )
    if (count < 0).any():
        raise InputError("The base has a negative count.")
    count = count if "year" in count.dims else count.expand_dims("year", axis=1)
    return count.sel(sex=[sex for sex in ("female", "male") if sex in count["sex"]])


def single_ages(count: xr.DataArray, survival: np.ndarray | None = None) -> np.ndarray:
    """Counts (..., age) at 0 to 110+. The last group is open, and is spread by `survival`."""
    ages, values = count["age"].to_numpy(), count.to_numpy()
    widths = (
        count["age_width"].to_numpy()
        if "age_width" in count.coords
        else np.append(np.diff(ages), OPEN)
    )
    if (
        ages[0] != 0
        or (np.diff(ages) != widths[:-1]).any()
        or ages[-1] < (65 if widths[-1] == OPEN else 80)
    ):
        raise InputError(
            "The base must cover every age from 0 to an open group at 65 or over; it has ages "
            f"{spans(ages)}."
        )
    closed = split_counts(values[..., :-1], ages[:-1], widths[:-1])
    if ages[-1] >= OPEN_AGE:
        top = closed[..., OPEN_AGE:].sum(axis=-1, keepdims=True) + values[..., -1:]
        return np.concatenate([closed[..., :OPEN_AGE], top], axis=-1)
    shape = np.ones(OPEN_AGE + 1) if survival is None else np.cumprod(survival, axis=-1)
    top = shape[..., ages[-1] :] / shape[..., ages[-1] :].sum(axis=-1, keepdims=True)
    return np.concatenate([closed, values[..., -1:] * top], axis=-1)


def implied_flows(count: xr.DataArray, mortality: Projection) -> xr.Dataset:
    """Births, deaths and net migration (sex, year), in each year that has observed death rates and
    counts at both its ends. Without such a year there are no variables.

    Those aged 0 at a year's end are all taken to be survivors of its births.
    """
    sexes, counted = count["sex"].to_numpy().tolist(), count["year"].to_numpy()
    if "rate" not in mortality.history:
        return xr.Dataset()
    rate = mortality.history["rate"][0].reindex(sex=sexes).dropna("year")
    years = counted[np.isin(counted + 1, counted) & np.isin(counted, rate["year"])]
    if not len(years):
        return xr.Dataset()
    ratios = np.stack([survival_ratios(rate.sel(sex=s, year=years).to_numpy(), s) for s in sexes])
    before, after = (single_ages(count.sel(year=each), ratios) for each in (years, years + 1))
    survivors = (before * np.append(ratios[..., 1:], ratios[..., -1:], axis=-1)).sum(axis=-1)
    births = after[..., 0] / ratios[..., 0]
    flows = {
        "births": births,
        "deaths": before.sum(axis=-1) - survivors + births - after[..., 0],
        "net_migration": after[..., 1:].sum(axis=-1) - survivors,
    }
    return xr.Dataset({name: (("sex", "year"), v) for name, v in flows.items()}, {"year": years})
