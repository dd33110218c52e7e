"""The specification of the hierarchical model of migration."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.grid import notes_of
from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.hierarchy.model import ENOUGH_FOR_A_HIERARCHY, HierarchicalModel
from bayesmort.models.hierarchy.shipping import Shipped
from bayesmort.models.migration import autoregression, levels
from bayesmort.models.migration.part import DefaultPart, MigrationPart, UNPart
from bayesmort.models.migration.rates import PERIOD, Rates, check_rates
from bayesmort.projection import Projection

_PARTS: dict[str, type[MigrationPart]] = {"default": DefaultPart, "un": UNPart}
_SAMPLERS = {"default": Sampler(draws=500, tune=150), "un": Sampler(draws=1500, tune=400)}
_LEAST_YEARS = 2 * PERIOD
# By variant and step. The default sees five-year periods in annual data too.
SHIPPED = {
    ("default", 5): Shipped("migration_default", (1990, 2000, 2010, 2020)),
    ("un", 5): Shipped("migration_un", (2020,)),
    ("un", 1): Shipped("migration_un_annual", (2020,)),
}


@dataclass(frozen=True)
class HierarchicalMigration(HierarchicalModel):
    """Net migration rates of each population, under world parameters.

    It takes a `count` of net migrants a year and their `rate` per 1,000, annual or by five years,
    as in `read_wpp(folder).migration`, and projects `migration_rate`. Only `project_world` makes
    the world's migration sum to zero.

    Parameters
    ----------
    variant : str
        "un" is bayesMig's model, and "default" forecasts better: see docs/world.md.
    hierarchy : str, Fit, Projection or path
        Where the world's parameters come from: "data", "world" (those that ship, as fitted through
        a year that the data reach), or an earlier fit or result. "auto" is "data" for 20
        populations or more, and else "world".
    priors : mapping
        Replacements for priors, by their printed names. The hierarchy must then come from the data.
    sampler : Sampler
        The settings for fitting the hierarchy. Each variant has its own default.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayesmort as bm
    >>> dims, coords = ("population", "year"), {"population": ["Hill"], "year": [2008, 2013, 2018]}
    >>> rate = xr.DataArray([[2.0, 3.5, 3.0]], coords, dims)
    >>> fit = bm.HierarchicalMigration().fit(xr.Dataset({"rate": rate, "count": 500 * rate}))
    >>> fit.project(2030, draws=50).summary("migration_rate")["year"].tolist()
    [2023, 2028]
    """

    kind: ClassVar[str] = "migration"
    variant: Literal["default", "un"] = "default"
    sampler: Sampler = field(default=None, kw_only=True)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variant not in _PARTS:
            raise unknown_name("variant", self.variant, _PARTS)
        object.__setattr__(self, "sampler", self.sampler or _SAMPLERS[self.variant])
        un = self.variant == "un"
        (autoregression.check_priors if un else levels.TERMS.check_replacements)(self.priors)

    @property
    def name(self) -> str:
        return "migration" if self.variant == "default" else "migration-un"

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        if self.variant == "default":
            return levels.TERMS.with_priors(self.priors).describe()
        step = PERIOD if data is None else year_step(data["year"].to_numpy())
        terms = autoregression.replaceable_terms(step).with_priors(self.priors)
        return autoregression.fixed_priors(step) | terms.describe()

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data = check_rates(data)
        notes, years = notes_of(data), data["year"].to_numpy()
        if years[-1] > datetime.date.today().year + 3:
            raise InputError(
                f"The data run to {years[-1]}, so they hold projections. Keep the estimates "
                "alone, with --years."
            )
        seen = data["rate"].notnull().to_numpy()
        enough = seen[:, -2:].all(axis=1) & (seen.sum(axis=1) * year_step(years) >= _LEAST_YEARS)
        need = f"rates for {_LEAST_YEARS} years, with {listing(years[-2:])} among them"
        if not enough.any():
            raise InputError(f"Too few years: a population needs {need}.")
        if not enough.all():
            notes.append(f"Left out, without {need}: {listing(data['population'][~enough].data)}.")
        return data.isel(population=enough), notes

    def _unfitted(self, data: xr.Dataset) -> MigrationPart:
        history = data[["rate"]].rename(rate="migration_rate").drop_attrs()
        return _PARTS[self.variant](history=history, rates=Rates.of(data))

    def _has_enough_populations(self, part: MigrationPart) -> bool:
        return len(part.rates.rate) >= ENOUGH_FOR_A_HIERARCHY

    def _runs(self, part: Any) -> list[Run]:
        if not np.isfinite(part.process.observed).any():
            raise InputError("A hierarchy needs rates other than zero to learn from.")
        return [part.process.run(self.priors)]

    def _estimates(self, part: MigrationPart) -> xr.Dataset:
        return part.estimate()

    def _shipped(self, part: MigrationPart) -> Shipped:
        return SHIPPED[self.variant, part.rates.step if self.variant == "un" else PERIOD]

    def _check_lender(self, lender: Projection, part: MigrationPart) -> None:
        step = year_step(lender.history["year"].to_numpy())
        if self.variant == "un" and step != part.rates.step:
            raise InputError(
                f"The hierarchy was fitted to steps of {step} years, and these data have "
                f"{part.rates.step}."
            )

    def _world_terms(self, part: MigrationPart) -> Iterable[str]:
        return autoregression.WORLD if self.variant == "un" else levels.TERMS.terms

    def _placed(self, part: MigrationPart, lender: Projection | None, seed: int) -> Part:
        unsized = part.rates.populations[np.isnan(part.rates.size[:, -1])]
        if len(unsized) and self.variant == "default":
            part.notes.append(
                f"A population's size needs migrants in persons, so {listing(unsized)} got the "
                "uncertainty of one of five million."
            )
        return replace(part, joined=part.with_every_population(seed))
