"""A forecast set against what was later observed, one row an outcome."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.fertility import last_observed
from bayesmort.data.life_expectancy import has_ages
from bayesmort.data.mortality_checks import observed_rate
from bayesmort.demography.counts import counts_of, observed_history
from bayesmort.demography.graduation import AGES, OPEN_AGE
from bayesmort.demography.life_table import life_expectancy, life_table
from bayesmort.demography.observed_curves import Observed
from bayesmort.diagnostics.scores import score

LAST_SCORED_AGE = 94
_LEAST_DEATHS = 0.5
_OLDEST_GROUP_ENDS = 90
# Rates by age are costly to make, and so many of them are scored that these are enough.
_DRAWS_OF_RATES = 250


def scored_rows(draws: np.ndarray, outcome: np.ndarray, labels: dict[str, Any]) -> pd.DataFrame:
    if not np.isfinite(draws).all():
        raise ValueError(f"the forecast of {labels['quantity']} is not finite")
    columns = score(draws, outcome) | labels
    table = pd.DataFrame(
        {name: np.broadcast_to(v, outcome.shape).ravel() for name, v in columns.items()}
    )
    return table.dropna(subset="outcome")


def score_fertility(
    trajectories: xr.Dataset, later: xr.Dataset, earlier: xr.Dataset, rng: np.random.Generator
) -> pd.DataFrame:
    tfr = trajectories["tfr"].sel(year=later["year"]).transpose("draw", "population", "year")
    names = tfr["population"].to_numpy()
    at_origin = last_observed(earlier)[names].to_numpy()
    labels = {
        "quantity": "tfr",
        "population": names[:, None],
        "sex": "",
        "year": later["year"].to_numpy(),
        "age": np.nan,
        "group": np.where(at_origin < 2.1, "under 2.1", "2.1 or more")[:, None],
    }
    return scored_rows(
        tfr.to_numpy().astype(float), later["tfr"].sel(population=names).to_numpy(), labels
    )


def score_migration(
    trajectories: xr.Dataset, later: xr.Dataset, earlier: xr.Dataset, rng: np.random.Generator
) -> pd.DataFrame:
    rate = trajectories["migration_rate"].sel(year=later["year"]).transpose("draw", ...)
    names = rate["population"].to_numpy()
    labels = {"quantity": "migration_rate", "population": names[:, None], "sex": "", "group": ""}
    return scored_rows(
        rate.to_numpy().astype(float),
        later["rate"].sel(population=names).to_numpy(),
        labels | {"year": later["year"].to_numpy(), "age": np.nan},
    )


def score_life_expectancy(
    trajectories: xr.Dataset, later: xr.Dataset, earlier: xr.Dataset, rng: np.random.Generator
) -> pd.DataFrame:
    """e0, and log rates in the data's own age groups under 90. Both are taken as exact."""
    later = later.sel(population=trajectories["population"], sex=trajectories["sex"])
    later = later.sel(year=np.intersect1d(later["year"], trajectories["year"]))
    years, e0 = later["year"].to_numpy(), Observed.of(later, curves=False).history["e0"]
    labels = {
        "population": later["population"].to_numpy()[:, None, None],
        "sex": later["sex"].to_numpy()[:, None],
        "year": years,
        "age": np.nan,
        "group": "",
    }
    draws = trajectories["e0"].sel(year=years).transpose("draw", ...).to_numpy().astype(float)
    tables = [scored_rows(draws, e0.sel(year=years).to_numpy(), labels | {"quantity": "e0"})]
    if has_ages(later) and "log_rate" in trajectories:
        tables += _grouped_rate_rows(trajectories["log_rate"], later)
    return pd.concat(tables, ignore_index=True)


def _grouped_rate_rows(log_rate: xr.DataArray, later: xr.Dataset) -> Iterator[pd.DataFrame]:
    later = later.sel(age=later["age"] + later["age_width"] <= _OLDEST_GROUP_ENDS)
    rate = observed_rate(later).dropna("year", how="all")
    ages, years, ends = (
        rate["age"].to_numpy(),
        rate["year"].to_numpy(),
        later["age_width"].to_numpy(),
    )
    member = (ages <= AGES[: OPEN_AGE + 1, None]) & (ages + ends > AGES[: OPEN_AGE + 1, None])
    log_rate = log_rate.sel(year=years).isel(draw=slice(_DRAWS_OF_RATES))
    for at in np.ndindex(rate.shape[:2] if rate.size else (0,)):
        names = {dim: rate[dim][i].item() for dim, i in zip(("population", "sex"), at, strict=True)}
        table = life_table(np.exp(log_rate[at].to_numpy()), names["sex"])
        yield scored_rows(
            np.log(table["d"] @ member / (table["L"] @ member)),
            np.log(rate[at].where(rate[at] > 0).to_numpy()),
            names | {"year": years[:, None], "age": ages, "group": "", "quantity": "log_rate"},
        )


def score_mortality(
    trajectories: xr.Dataset, later: xr.Dataset, earlier: xr.Dataset, rng: np.random.Generator
) -> pd.DataFrame:
    return pd.concat(_mortality_rows(trajectories, later, rng), ignore_index=True)


def _mortality_rows(
    trajectories: xr.Dataset, later: xr.Dataset, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """Outcomes are observed values, so each draw gets Poisson noise at the realised exposures.

    Rates are scored in the data's own age groups, each under its first age: single ages that were
    split from a group are our own estimates, not outcomes.
    """
    ages = trajectories["age"].to_numpy()
    later = later.sel(population=trajectories["population"], sex=trajectories["sex"])
    starts, ends = later["age"].to_numpy(), (later["age"] + later["age_width"]).to_numpy()
    none = (later["deaths"] == 0) & (later["age"] <= LAST_SCORED_AGE)
    counts = counts_of(
        later.assign(deaths=later["deaths"].where(~none, _LEAST_DEATHS)),
        (int(ages[0]), min(int(ages[-1]), 74)),
    )
    observed = observed_history(counts, _LEAST_DEATHS, smoothed_from=LAST_SCORED_AGE + 1)
    scored = (ages[0] <= starts) & (starts <= LAST_SCORED_AGE)
    scored &= np.minimum(ends - 1, OPEN_AGE) <= ages[-1]
    member = 1.0 * ((starts[scored] <= ages[:, None]) & (ages[:, None] < ends[scored]))
    for at, deaths, exposure in counts.each_series():
        population = counts.populations[at[0]]
        sex = counts.sexes[at[1]]
        years = counts.years[counts.usable[at]]
        if not len(years):
            continue
        log_rate = trajectories["log_rate"].sel(population=population, sex=sex, year=years)
        m = np.exp(log_rate.transpose("draw", "year", "age").to_numpy().astype(float))
        at_risk, expected = exposure[:, ages] @ member, (m * exposure[:, ages]) @ member
        drawn = np.maximum(rng.poisson(expected), _LEAST_DEATHS)
        luck = np.divide(drawn, expected, out=np.ones(drawn.shape), where=at_risk > 0)
        m *= 1 + (luck - 1) @ member.T
        labels = {"population": population, "sex": sex, "year": years, "age": np.nan, "group": ""}
        for age in (0, 65):
            if ages[0] <= age and ages[-1] == OPEN_AGE:
                outcome = observed[f"e{age}"].to_numpy()[at][counts.usable[at]]
                yield scored_rows(
                    life_expectancy(m, sex, age, ages[0]), outcome, labels | {"quantity": f"e{age}"}
                )
        seen = deaths[:, ages] @ member
        seen = np.where(at_risk > 0, np.where(seen > 0, seen, _LEAST_DEATHS), np.nan)
        at_risk = np.where(at_risk > 0, at_risk, 1)
        yield scored_rows(
            np.log(drawn / at_risk),
            np.log(seen / at_risk),
            labels | {"quantity": "log_rate", "year": years[:, None], "age": starts[scored]},
        )
