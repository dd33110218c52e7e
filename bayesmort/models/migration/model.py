"""The specification of the hierarchical model of migration."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.grid import notes_of
from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.model import Model
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Sampler
from bayesmort.models.hierarchy import borrowing
from bayesmort.models.hierarchy.shipping import SOURCE, Shipped, year_reached
from bayesmort.models.migration import autoregression, levels
from bayesmort.models.migration.part import DefaultPart, MigrationPart, UNPart
from bayesmort.models.migration.rates import PERIOD, Rates, check_rates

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
class HierarchicalMigration(Model):
    """Net migration rates of each population, under world parameters.

    It takes a `count` of net migrants a year and their `rate` per 1,000, annual or by five years,
    as in `read_wpp(folder).migration`, and projects `migration_rate`. `variant` "un" is bayesMig's
    model, and "default" forecasts better: see docs/world.md. Only `project_world` makes the
    world's migration sum to zero.

    `hierarchy` says where the world's parameters come from: "data", "world" (those that ship), or
    a fit, a projection or the path of one. "auto" is "data" for 20 populations or more, and else
    "world". `priors` replaces a prior, by its printed name.
    """

    kind: ClassVar[str] = "migration"
    variant: Literal["default", "un"] = "default"
    hierarchy: Any = field(default="auto", kw_only=True)
    priors: Mapping[str, Prior] = field(default_factory=dict, kw_only=True, hash=False)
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

    def _source(self, rates: Rates) -> Any:
        if not (isinstance(self.hierarchy, str) and self.hierarchy == "auto"):
            return self.hierarchy
        return "data" if len(rates.rate) >= borrowing.ENOUGH_FOR_A_HIERARCHY else "world"

    def _part(self, data: xr.Dataset) -> Part:
        rates = Rates.of(data)
        history = data[["rate"]].rename(rate="migration_rate").drop_attrs()
        part = _PARTS[self.variant](history=history, rates=rates)
        if isinstance(source := self._source(rates), str) and source == "data":
            if not np.isfinite(part.process.observed).any():
                raise InputError("A hierarchy needs rates other than zero to learn from.")
            part.planned = [part.process.run(self.priors)]
        return part

    def _why_nothing_is_sampled(self) -> str:
        return borrowing.NOTHING_TO_SAMPLE

    def _completed(self, part: Any, seed: int) -> Part:
        if part.planned:
            (run,) = part.runs
            part.joined = run.posterior
            part.estimates = part.estimate()
            # The populations' draws are in `joined`, and need not be stored twice.
            world = run.posterior.drop_dims("population", errors="ignore")
            part.runs = [replace(run, posterior=world)]
        else:
            self._borrow(part)
        unsized = part.rates.populations[np.isnan(part.rates.size[:, -1])]
        if len(unsized) and self.variant == "default":
            part.notes.append(
                f"Zeros alone do not show a population's size, so {listing(unsized)} got the "
                "uncertainty of one of five million."
            )
        return replace(part, joined=part.with_every_population(seed))

    def _borrow(self, part: MigrationPart) -> None:
        if self.priors:
            raise InputError(
                "A borrowed hierarchy is used as it is, so `priors` cannot apply. Pass "
                "hierarchy='data' to fit one."
            )
        rates, un = part.rates, self.variant == "un"
        if isinstance(source := self._source(rates), str) and source == "world":
            result = SHIPPED[self.variant, rates.step if un else PERIOD].for_years(rates.years)
            origin = f"our fit to {SOURCE}"
        else:
            result = borrowing.earlier_result(source, self.kind, self.variant)
            origin = "an earlier fit"
        if un and (step := year_step(result.history["year"].to_numpy())) != rates.step:
            raise InputError(
                f"The hierarchy was fitted to steps of {step} years, and these data have "
                f"{rates.step}."
            )
        run = borrowing.borrowed_run(result, autoregression.WORLD if un else levels.TERMS.terms)
        last = year_reached(result, rates.step)
        part.runs, part.joined = [run], run.posterior
        part.estimates = result.details.assign(hierarchy_last_year=last)
        part.notes.append(borrowing.borrowing_note(origin, last))
