"""The specification of the fertility model."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.fertility import check_fertility
from bayesmort.data.grid import notes_of
from bayesmort.data.places import match_population
from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.model import Model
from bayesmort.inference.parameter_table import Terms
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Sampler
from bayesmort.models.fertility.decline import decline_given_world, decline_terms
from bayesmort.models.fertility.hierarchy import (
    ESTIMATES,
    bundled_hierarchy,
    fitted_hierarchy,
    hierarchy_runs,
    saved_hierarchy,
)
from bayesmort.models.fertility.part import FertilityPart
from bayesmort.models.fertility.recovery import recovery_given_world, recovery_terms
from bayesmort.models.fertility.series import Series
from bayesmort.models.hierarchy import borrowing
from bayesmort.models.hierarchy.placing import with_the_rest

VARIANTS = ("default", "un2010", "un2019")
_LEAST_VALUES = 2


@dataclass(frozen=True)
class HierarchicalTFR(Model):
    """A double-logistic decline for each population under a world hierarchy, then low fertility.

    `variant` "un2010" and "un2019" are the UN's models, as in bayesTFR. "default" forecasts
    better: see docs/validation.md.

    `hierarchy` says where the world's parameters come from: "data", "world" (the bundled UN
    estimates), or a fit, a projection or the path of one. "auto" is "data" for 20 populations or
    more, and else "world". `informing` names the populations that may inform the hierarchy, and
    `informing_below` keeps those whose last TFR is under it. All others are projected under the
    hierarchy without moving it. `priors` replaces any prior, by its printed name.
    """

    kind: ClassVar[str] = "fertility"
    variant: Literal["default", "un2010", "un2019"] = "default"
    hierarchy: Any = field(default="auto", kw_only=True)
    informing: Sequence[str] | None = field(default=None, kw_only=True)
    informing_below: float | None = field(default=None, kw_only=True)
    priors: Mapping[str, Prior] = field(default_factory=dict, kw_only=True, hash=False)
    sampler: Sampler = field(
        default=Sampler(draws=1100, tune=400, target_accept=0.87), kw_only=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variant not in VARIANTS:
            raise unknown_name("fertility model", self.variant, VARIANTS)
        if self.informing is not None:
            object.__setattr__(self, "informing", tuple(np.atleast_1d(self.informing).tolist()))
        self._terms(1).check_replacements(self.priors)

    @property
    def name(self) -> str:
        return self.variant

    def _terms(self, step: int) -> Terms:
        return Terms(
            decline_terms(self.variant == "default", step) | recovery_terms(self.variant, step), {}
        )

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        step = 5 if data is None else year_step(data["year"].to_numpy())
        return self._terms(step).with_priors(self.priors).describe()

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data = check_fertility(data)
        notes, count = notes_of(data), data["tfr"].count("year")
        if (count < _LEAST_VALUES).all():
            raise InputError(
                f"Too few years: a population needs at least {_LEAST_VALUES} values of its TFR."
            )
        if (count < _LEAST_VALUES).any():
            notes.append(
                f"Left out, with under {_LEAST_VALUES} values: "
                f"{listing(data['population'][count < _LEAST_VALUES].to_numpy())}."
            )
        data = data.isel(population=(count >= _LEAST_VALUES).to_numpy())
        years = data["year"][data["tfr"].notnull().any("population")].to_numpy()
        if years[-1] > datetime.date.today().year + 3:
            raise InputError(
                f"The data run to {years[-1]}, so they hold projections. Keep the estimates "
                "alone, with --years."
            )
        return data.sel(year=slice(years[0], years[-1])), notes

    def _informing(self, series: Series) -> np.ndarray:
        names = series.populations.tolist()
        chosen = np.ones(len(names), bool)
        if self.informing is not None:
            chosen = np.isin(
                names, [match_population(name, names, "the data") for name in self.informing]
            )
        if self.informing_below is not None:
            chosen &= series.tfr[np.arange(len(names)), series.last] < self.informing_below
        if not chosen.any():
            raise InputError("No population is left to inform the hierarchy.")
        return chosen

    def _source(self, series: Series) -> Any:
        source = self.hierarchy
        if isinstance(source, str) and source == "auto":
            names = series.populations.tolist()
            chose_own = (
                self.informing is not None
                and len(self.informing) > 1
                and set(self.informing) <= set(names)
            )
            source = (
                "data" if len(names) >= borrowing.ENOUGH_FOR_A_HIERARCHY or chose_own else "world"
            )
        return source

    def _samples_its_own(self, series: Series) -> bool:
        return isinstance(source := self._source(series), str) and source == "data"

    def _part(self, data: xr.Dataset) -> Part:
        series = Series.of(data, un_phases=self.variant != "default")
        part = FertilityPart(history=data.drop_attrs(), series=series)
        if self._samples_its_own(series):
            informing = series.take(self._informing(series))
            part.planned = hierarchy_runs(informing, self.variant, self.priors)
        return part

    def _why_nothing_is_sampled(self) -> str:
        return borrowing.NOTHING_TO_SAMPLE

    def _completed(self, part: Any, seed: int) -> Part:
        series, history = part.series, part.history
        if self._samples_its_own(series):
            chosen = self._informing(series)
            part = fitted_hierarchy(series.take(chosen), self.variant, part.runs)
            if not chosen.all():
                part.notes.append(
                    f"{chosen.sum()} of {len(chosen)} populations inform the hierarchy."
                )
        else:
            part = self._borrowed(self._source(series), series)
        rng = np.random.default_rng(seed)
        joined = with_the_rest(
            part.joined, series.populations, lambda world, at: _placed(world, series.take(at), rng)
        )
        if len(behind := series.populations[series.last < len(series.years) - 1]):
            part.notes.append(
                f"Projected from an earlier last year than {series.years[-1]}: {listing(behind)}."
            )
        if len(jumped := series.populations[series.ends_in_a_jump()]):
            part.notes.append(
                f"A smooth series ends in a jump, which the projection partly carries on: "
                f"{listing(jumped)}. If the last figure is from another source, leave it out."
            )
        return replace(part, history=history, series=series, joined=joined)

    def _borrowed(self, source: Any, series: Series) -> FertilityPart:
        if isinstance(source, str) and source == "world":
            result = bundled_hierarchy(
                replace(self, hierarchy="data"), series.step, int(series.years[-1])
            )
            origin = "the bundled UN estimates (World Population Prospects 2022)"
        elif self.informing is not None or self.informing_below is not None or self.priors:
            raise InputError(
                "A saved hierarchy is used as it is, so `informing` and `priors` cannot apply."
            )
        else:
            result, origin = saved_hierarchy(source, self.variant, series.step), "an earlier fit"
        run = borrowing.borrowed_run(result, self._terms(series.step).terms)
        last = borrowing.last_year_seen(result)
        return FertilityPart(
            history=xr.Dataset(),
            runs=[run],
            notes=[borrowing.borrowing_note(origin, last)],
            series=series,
            joined=run.posterior,
            estimates=result.details[[name for name in ESTIMATES if name in result.details]].assign(
                hierarchy_last_year=last
            ),
        )


def _placed(world: xr.Dataset, one: Series, rng: np.random.Generator) -> xr.Dataset:
    found = decline_given_world(world, one, rng)
    if "mu" not in world:
        return found
    seen = len(one.recovery_steps()[0]) > 0
    return found.merge(recovery_given_world(world, one, rng) * (1 if seen else np.nan))
