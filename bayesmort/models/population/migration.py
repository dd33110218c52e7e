"""Net migration: given, derived from past counts, or projected by a Bayesian AR(1)."""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of, with_dimensions
from bayesmort.data.places import match_population
from bayesmort.demography.cohort_component import migration_pattern
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, listing, spans
from bayesmort.models.base import Model
from bayesmort.models.dynamics import AR1, Index
from bayesmort.models.index_model import IndexModel
from bayesmort.models.part import Part
from bayesmort.models.population.inputs import Survival, base_counts, one_mortality, single_ages
from bayesmort.models.priors import Beta, Prior, about
from bayesmort.models.settings import Sampler
from bayesmort.models.terms import flat_draws
from bayesmort.projection import Projection

_LEAST_YEARS = 10


@dataclass(frozen=True, kw_only=True)
class MigrationAR1(Model):
    """Yearly net migration as an AR(1) about an uncertain level, fitted to its last `window` years.

    `fit` takes the result of `read_migration` or `residual_migration`.
    """

    kind: ClassVar[str] = "migration"
    persistence: Prior = Beta(2, 2)
    window: int = 40
    sampler: Sampler = Sampler(draws=750, tune=300, target_accept=0.9)

    @property
    def name(self) -> str:
        return "ar1"

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        return {
            "persistence": str(self.persistence),
            "volatility": "LogNormal(log of the series' deviation, 1)",
        }

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data = with_dimensions(data, ("population", "year"))
        if "migration" not in data or "draw" in data.dims:
            raise InputError("The AR(1) needs one past series of `migration` by year.")
        total = data["migration"].sum(
            [dim for dim in ("sex", "age") if dim in data.dims], skipna=False
        )
        last = total["year"][-1].item()
        years = np.arange(max(total["year"][0].item(), last - self.window + 1), last + 1)
        return total.reindex(year=years).to_dataset(), notes_of(data)

    def _apart(self) -> tuple[str, ...]:
        return ("population",)

    def _fit_part(self, data: xr.Dataset, seed: int) -> Part:
        values = data["migration"].to_numpy()[:, None, :, None].astype(float)
        if np.isfinite(values).sum() < _LEAST_YEARS or not (spread := float(np.nanstd(values))):
            raise InputError(
                f"The AR(1) needs at least {_LEAST_YEARS} years of migration that varies."
            )
        dynamics = AR1(persistence=self.persistence, volatility=about(spread, 1), transitory=False)
        labels = data["population"].to_numpy().tolist(), ["total"], data["year"].to_numpy()
        model = IndexModel(
            [Index("migration", 10 * spread)],
            [dynamics],
            *labels,
            values,
            np.zeros((*values.shape, 1)),
        )

        from bayesmort.models.sampler import sample

        run = sample(model.pymc_model(), self.sampler, seed, model.terms.label, what="migration")
        return _MigrationPart(history=data, runs=[run], model=model)


@dataclass(kw_only=True)
class _MigrationPart(Part):
    model: IndexModel

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        parameters = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        paths = self.model.simulate(parameters, rng, len(years))[0][:, 0, :, 1:, 0]
        coords = {"population": self.history["population"], "year": years}
        return xr.Dataset({"migration": (("population", "draw", "year"), paths)}, coords)


def residual_migration(
    base: xr.Dataset, mortality: Any, population: str | None = None
) -> xr.Dataset:
    """Past net migration: the change in each cohort between counts that deaths do not explain.

    `mortality` is data or a projection, whose observed rates are used. Those born within a year
    are left out. Census corrections and changes of territory show up as migration.
    """
    count = base_counts(base, population).dropna("year")
    name = population or count["population"].item()
    observed = one_mortality(mortality, name)
    rate = observed.history.get("rate", xr.DataArray(np.empty(0), {"year": []}))
    counted = count["year"].to_numpy()
    years = counted[np.isin(counted + 1, counted) & np.isin(counted, rate.dropna("year")["year"])]
    if not len(years):
        raise InputError(
            "A residual needs counts in successive years with observed mortality; the counts are "
            f"for {spans(counted)}."
        )
    sexes = count["sex"].to_numpy().tolist()
    totals = []
    for year in years:
        survival = Survival(observed, sexes, np.array([year])).ratios(np.arange(1))[:, 0, 0]
        before, after = (single_ages(count.sel(year=each), survival) for each in (year, year + 1))
        survivors = (before[:, :-1] * survival[:, 1:]).sum() + (
            before[:, -1] * survival[:, -1]
        ).sum()
        totals.append(after[:, 1:].sum() - survivors)
    notes = f"Past migration, {spans(years)}, is the residual of the population counts."
    return xr.Dataset(
        {"migration": (("population", "year"), [totals])},
        {"population": [name], "year": years},
        {"notes": notes},
    )


def migration_array(
    source: Any, population: str, years: np.ndarray
) -> tuple[xr.DataArray, list[str]]:
    """Any form of migration with the dimensions draw and year, and sex and age if it has them."""
    if source is None or isinstance(source, numbers.Real):
        note = f"Net migration is {source:,.0f} a year." if source else "There is no migration."
        return xr.DataArray(
            np.full((1, len(years)), source or 0.0), {"year": years}, ("draw", "year")
        ), [note]
    notes = []
    if isinstance(source, Projection) and source.kind == "migration":
        past = source.history["migration"].expand_dims(draw=source.trajectories["draw"])
        notes = [*source.notes, "Net migration follows an AR(1)."]
        source = xr.concat([past, source.trajectories["migration"]], "year")
    elif isinstance(source, xr.Dataset) and "migration" in source:
        notes, source = notes_of(source), source["migration"]
    if not isinstance(source, xr.DataArray) or set(source.dims) - {
        "population",
        "sex",
        "draw",
        "year",
        "age",
    }:
        raise InputError(
            "`migration` must be a number, 'ar1', a migration projection, or the result of "
            "read_migration."
        )
    if "population" in source.dims:
        names = source["population"].to_numpy().tolist()
        source = source.sel(
            population=names[0]
            if names == ["population"]
            else match_population(population, names, "the migration")
        )
    if "year" not in source.dims:
        source = source.drop_vars("year", errors="ignore").expand_dims(year=years)
    given = source.dropna("year")["year"].to_numpy()
    if len(lacking := np.setdiff1d(years, given)):
        raise InputError(
            f"Migration is needed for {spans(lacking)}, but is given for {spans(given)}. Add those "
            "years, or give one schedule without a year column to hold constant."
        )
    return (source if "draw" in source.dims else source.expand_dims("draw")).sel(year=years), notes


def by_sex_and_age(migration: xr.DataArray, sexes: list[str], rows: np.ndarray) -> np.ndarray:
    """(sex, draw, year, age). Totals are split evenly by sex and by a standard age schedule."""
    block = migration.isel(
        draw=rows % migration.sizes["draw"] if migration.sizes["draw"] > 1 else [0]
    )
    if "sex" not in block.dims:
        block = (block / 2).drop_vars("sex", errors="ignore").expand_dims(sex=["female", "male"])
    if absent := [sex for sex in sexes if sex not in block["sex"]]:
        raise InputError(f"The migration has no figures for the sex {listing(absent)}.")
    values = block.sel(sex=sexes).transpose("sex", "draw", "year", ...).to_numpy()
    pattern = migration_pattern()
    if "age" not in block.dims:
        return values[..., None] * pattern
    starts = np.minimum(block["age"].to_numpy(), OPEN_AGE)
    widths = (
        block["age_width"].to_numpy()
        if "age_width" in block.coords
        else np.append(np.diff(starts), 1)
    )
    age = np.arange(OPEN_AGE + 1)
    spread = pattern * (
        (starts[:, None] <= age) & (age < (starts + np.maximum(widths, 1))[:, None])
    )
    return values @ (spread / spread.sum(axis=1, keepdims=True))
