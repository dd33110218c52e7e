"""The cohort-component projection of an ensemble."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.fertility import read_asfr
from bayesmort.data.grid import notes_of
from bayesmort.data.population import read_migration, read_population
from bayesmort.demography.cohort_component import Components, age_structure, project_cohorts
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, spans
from bayesmort.inference.fit import settled_seed
from bayesmort.models.migration.ar1 import MigrationAR1
from bayesmort.population.inputs import (
    Survival,
    base_counts,
    one_fertility,
    one_mortality,
    single_ages,
)
from bayesmort.population.migration import (
    by_sex_and_age,
    migration_array,
    residual_migration,
)
from bayesmort.projection import Projection
from bayesmort.projection.fertility import age_patterns, covered_years, single_age_rates, yearly_tfr
from bayesmort.projection.verdict import worst_of
from bayesmort.runtime import limits
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import BLOCK, gather

SOURCES = ("fertility", "mortality", "migration")
_DRAWS_FOR_VARIANCE = 1000


def project_population(
    base: Any,
    *,
    mortality: Any,
    fertility: Any,
    asfr: Any = None,
    migration: Any = None,
    until: int | None = None,
    base_year: int | None = None,
    population: str | None = None,
    mean_age_trend: bool = False,
    sex_ratio: float = 1.05,
    draws: int | None = None,
    seed: int | None = None,
) -> Projection:
    """Project a population by single years of age and time, to 1 January of `until`.

    `base` is from `read_population`, and its last year is used unless `base_year` names another.
    `mortality` and `fertility` are projections, the paths of saved ones, or observed data; years
    before they start are bridged with their observed rates. `asfr`, from `read_asfr`, gives the
    age pattern of births. `migration` is None, persons a year, a schedule or trajectories from
    `read_migration`, a projection of `MigrationAR1`, or "ar1" to fit one to the base's own past.

    Draw i uses draw i of each input, and a smaller ensemble starts over. `draws` defaults to the
    largest. The years include the base year; births, deaths and net migration are those of the
    calendar year, and so are missing for `until` if the rates stop before it.
    """
    base = base if isinstance(base, xr.Dataset | xr.DataArray) else read_population(base)
    if isinstance(fertility, xr.Dataset) and "asfr" in fertility and asfr is None:
        asfr = fertility
    asfr = asfr if asfr is None or isinstance(asfr, xr.Dataset) else read_asfr(asfr)
    if not 0.8 <= sex_ratio <= 1.5:
        raise InputError(f"The sex ratio is boys for each girl, such as 1.05, not {sex_ratio}.")
    count = base_counts(base, population)
    name, sexes = population or count["population"].item(), count["sex"].to_numpy().tolist()
    first = _base_year(count, base_year)
    mortality, fertility = one_mortality(mortality, name), one_fertility(fertility, name, asfr)
    covered = min(mortality.trajectories["year"][-1].item(), covered_years(fertility)[-1])
    until = int(covered) if until is None else limits.whole_number("until", until, -9999, 9999)
    if until <= first:
        raise InputError(f"--until {until} is not after the base year, {first}.")
    seed = settled_seed(seed)
    size = max(each.trajectories.sizes["draw"] for each in (mortality, fertility))
    size = size if draws is None else limits.whole_number("draws", draws, 1, limits.DRAWS)

    # The flows of the last year are a bonus: the counts do not need them.
    years = np.arange(first, until + (until <= covered))
    survival, tfr = Survival(mortality, sexes, years), yearly_tfr(fertility, years)
    if isinstance(migration, str) and migration == "ar1":
        past = residual_migration(base.sel(year=slice(None, first)), mortality, population)
        migration = MigrationAR1().fit(past, seed=seed).project(int(years[-1]), size)
    elif isinstance(migration, str | os.PathLike):
        migration = read_migration(migration)
    given = migration.trajectories if isinstance(migration, Projection) else migration
    if "year" in getattr(given, "dims", ()) and until not in given["year"] and years[-1] == until:
        years = years[:-1]
        survival, tfr = replace(survival, years=years), tfr[:, :-1]
    moves, migration_notes = migration_array(migration, name, years)
    patterns, pattern_note = _patterns(fertility, asfr, years, mean_age_trend)
    sizes = {
        "mortality": mortality.trajectories.sizes["draw"],
        "fertility": len(tfr),
        "migration": moves.sizes["draw"],
    }
    size = max(sizes.values()) if draws is None else size
    needed = 4.0 * size * 3 * (until - first + 1) * 130
    limits.require_disk(
        needed,
        Path(tempfile.gettempdir()),
        f"Storing {size:,} draws",
        "Ask for fewer draws or years.",
    )

    start = single_ages(count.sel(year=first), survival.ratios(np.arange(1))[:, 0, 0])
    shares = np.array([1, sex_ratio])[: len(sexes)] / (1 + sex_ratio)
    run = _Run(
        name, sexes, np.arange(first, until + 1), start, shares, survival, tfr, patterns, moves
    )
    with task("Projecting the population", size) as update:
        trajectories = gather(run.blocks(size, update), size)

    notes = [*notes_of(base), pattern_note, *migration_notes]
    if len(sexes) == 1:
        notes.append("Women alone are projected, with half of any migration that is not by sex.")
    if (count["age"].diff("age") > 1).any() or count["age"][-1] < 100:
        notes.append("The base's age groups were split into single ages.")
    for source, bridged in {
        "mortality": survival.bridged,
        "fertility": years[years < covered_years(fertility)[0]],
    }.items():
        if len(bridged):
            notes.append(f"Observed {source} bridges {spans(bridged)}.")
    if short := [f"{source} ({n:,})" for source, n in sizes.items() if 1 < n < size]:
        notes.append(f"To make {size:,} draws, those of {' and '.join(short)} are reused in order.")
    inputs = [each for each in (mortality, fertility, migration) if isinstance(each, Projection)]
    return Projection(
        kind="population",
        trajectories=trajectories,
        history=_history(count.sel(year=slice(None, first)), name),
        data=count.sel(year=[first])
        .drop_vars("population")
        .expand_dims(population=[name])
        .to_dataset(),
        details=run.variance_shares(min(size, _DRAWS_FOR_VARIANCE)),
        specification={
            "model": "cohort-component",
            "base_year": first,
            "sex_ratio": sex_ratio,
            "mean_age_trend": mean_age_trend,
        }
        | {each.kind: {**each.specification, "seed": each.seed} for each in inputs},
        convergence=worst_of(each.convergence for each in inputs),
        seed=seed,
        notes=tuple(notes),
    )


def _base_year(count: xr.DataArray, wanted: int | None) -> int:
    counted = count.dropna("year", how="all")["year"].to_numpy()
    year = int(counted[-1] if wanted is None and len(counted) else wanted or 0)
    if year not in counted:
        raise InputError(f"The base has no counts for {year}, only for {spans(counted)}.")
    if (missing := count.sel(year=year).isnull().any("sex")).any():
        raise InputError(
            f"The base of {year} has no count at ages {spans(count['age'][missing].to_numpy())}."
        )
    return year


def _patterns(
    fertility: Projection, asfr: xr.Dataset | None, years: np.ndarray, trend: bool
) -> tuple[np.ndarray, str]:
    if asfr is None or fertility.specification.get("model") != "observed":
        return age_patterns(fertility, asfr, years, trend)
    rates = single_age_rates(asfr, fertility.populations[0]).sel(year=years, method="nearest")
    return (rates / rates.sum("age")).to_numpy(), "Births follow each year's observed age pattern."


def _with_total(values: np.ndarray) -> np.ndarray:
    return (
        values if len(values) == 1 else np.concatenate([values, values.sum(axis=0, keepdims=True)])
    )


def _history(count: xr.DataArray, name: str) -> xr.Dataset:
    count = count.dropna("year")
    found = age_structure(_with_total(single_ages(count)))
    sexes = ["female", "male", "total"][: len(found["total"])]
    coords = {"population": [name], "sex": sexes, "year": count["year"].to_numpy()}
    return xr.Dataset({key: (tuple(coords), values[None]) for key, values in found.items()}, coords)


@dataclass(frozen=True)
class _Run:
    name: str
    sexes: list[str]
    years: np.ndarray
    base: np.ndarray
    birth_shares: np.ndarray
    survival: Survival
    tfr: np.ndarray
    patterns: np.ndarray
    migration: xr.DataArray

    def _components(self, draws: int) -> Iterator[Components]:
        for first in range(0, draws, BLOCK):
            rows = np.arange(first, min(first + BLOCK, draws))
            fertility = self.tfr[rows % len(self.tfr), :, None] * self.patterns
            yield Components(
                self.survival.ratios(rows),
                fertility,
                by_sex_and_age(self.migration, self.sexes, rows),
            )

    def blocks(self, draws: int, update: Any) -> Iterator[xr.Dataset]:
        dims = ("population", "sex", "draw", "year", "age")
        for number, components in enumerate(self._components(draws)):
            flows = project_cohorts(self.base, components, self.birth_shares)
            count = _with_total(flows.pop("count")[:, :, : len(self.years)])
            found = age_structure(count) | {"count": count.astype(np.float32)}
            for key, flow in flows.items():
                padding = ((0, 0), (0, 0), (0, len(self.years) - flow.shape[-1]))
                found[key] = np.pad(_with_total(flow), padding, constant_values=np.nan)
            coords = {
                "population": [self.name],
                "sex": ["female", "male", "total"][: len(count)],
                "year": self.years,
            }
            variables = {
                key: (dims[: values.ndim + 1], values[None]) for key, values in found.items()
            }
            yield xr.Dataset(variables, coords | {"age": np.arange(OPEN_AGE + 1)})
            update((number + 1) * BLOCK)

    def variance_shares(self, draws: int) -> xr.Dataset:
        """Shares of the total's variance: one source varies, and the others stay at their mean."""
        squares = np.zeros((len(SOURCES), len(self.years)))
        for varied in self._components(draws):
            held = Components(
                varied.survival.mean(axis=1, keepdims=True),
                varied.fertility.mean(axis=0, keepdims=True),
                varied.migration.mean(axis=1, keepdims=True),
            )
            for row, part in zip(squares, ("fertility", "survival", "migration"), strict=True):
                alone = replace(held, **{part: getattr(varied, part)})
                total = project_cohorts(self.base, alone, self.birth_shares)["count"].sum(
                    axis=(0, 3)
                )
                row += (total - total[0]).var(axis=0)[: len(self.years)] * len(total)
        shares = squares / np.where(squares.sum(axis=0) > 0, squares.sum(axis=0), np.nan)
        return xr.Dataset(
            {"variance_share": (("source", "year"), shares)},
            {"source": list(SOURCES), "year": self.years},
        )
