"""The specification of the fertility model."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.data.calendar import year_step
from bayesmort.data.fertility import check_fertility
from bayesmort.data.grid import notes_of
from bayesmort.data.places import match_population
from bayesmort.errors import InputError, listing, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Terms
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.fertility.decline import decline_given_world, decline_terms
from bayesmort.models.fertility.hierarchy import (
    ESTIMATES,
    SHIPPED,
    bundled_world,
    hierarchy_runs,
    point_estimates,
)
from bayesmort.models.fertility.part import FertilityPart
from bayesmort.models.fertility.recovery import recovery_given_world, recovery_terms
from bayesmort.models.fertility.series import Series
from bayesmort.models.hierarchy.model import ENOUGH_FOR_A_HIERARCHY, HierarchicalModel
from bayesmort.models.hierarchy.placing import with_the_rest
from bayesmort.models.hierarchy.shipping import Shipped
from bayesmort.projection import Projection

VARIANTS = ("default", "un2010", "un2019")
_LEAST_VALUES = 2
_LEAST_YEARS_OF_THE_WORLD = 20


@dataclass(frozen=True)
class HierarchicalTFR(HierarchicalModel):
    """A double-logistic decline for each population under a world hierarchy, then low fertility.

    Only the default variant ships, as fitted through years from 1980 on. With a hierarchy of
    "world", another variant, earlier data, `priors` or a choice of informing countries refits it to
    the bundled UN estimates. That takes some minutes once, is announced, and leaves a note.

    Parameters
    ----------
    variant : str
        "un2010" and "un2019" are the UN's models, as in bayesTFR. "default" forecasts better: see
        docs/validation.md.
    hierarchy : str, Fit, Projection or path
        Where the world's parameters come from: "data", "world" (those that ship, as fitted through
        a year that the data reach), or an earlier fit or result. "auto" is "data" for 20
        populations or more, and else "world".
    informing : sequence of str
        The populations that may inform the hierarchy. Others are projected without moving it.
    informing_below : float
        Only populations whose last TFR is under this inform the hierarchy.
    priors : mapping
        Replacements for priors, by their printed names.
    sampler : Sampler
        The settings for fitting the hierarchy.

    Examples
    --------
    >>> import bayesmort as bm
    >>> kenya = bm.example_data("world_tfr5").sel(population=["Kenya"])
    >>> fit = bm.HierarchicalTFR().fit(kenya, seed=1)
    >>> fit.project(2030, draws=50).summary("tfr")["year"].tolist()
    [2023, 2028]
    """

    kind: ClassVar[str] = "fertility"
    variant: Literal["default", "un2010", "un2019"] = "default"
    informing: Sequence[str] | None = field(default=None, kw_only=True)
    informing_below: float | None = field(default=None, kw_only=True)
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

    def _unfitted(self, data: xr.Dataset) -> FertilityPart:
        series = Series.of(data, un_phases=self.variant != "default")
        return FertilityPart(history=data.drop_attrs(), series=series)

    def _has_enough_populations(self, part: FertilityPart) -> bool:
        names, chosen = part.series.populations.tolist(), self.informing or ()
        chose_among_own = len(chosen) > 1 and set(chosen) <= set(names)
        return len(names) >= ENOUGH_FOR_A_HIERARCHY or chose_among_own

    def _runs(self, part: FertilityPart) -> list[Run]:
        informing = part.series.take(self._informing(part.series))
        return hierarchy_runs(informing, self.variant, self.priors)

    def _join_runs(self, part: FertilityPart) -> None:
        """Phase III has only the populations that have reached it."""
        names = part.series.populations[self._informing(part.series)]
        part.runs = [
            replace(run, posterior=run.posterior.reindex(population=names)) for run in part.runs
        ]
        super()._join_runs(part)

    def _estimates(self, part: FertilityPart) -> xr.Dataset:
        chosen = self._informing(part.series)
        informing = replace(part, series=part.series.take(chosen))
        estimates, notes = point_estimates(informing, self.variant)
        part.notes += notes
        if not chosen.all():
            part.notes.append(f"{chosen.sum()} of {len(chosen)} populations inform the hierarchy.")
        return estimates

    def _changes_to_the_world(self) -> list[str]:
        given = [n for n in ("informing", "informing_below") if getattr(self, n) is not None]
        return given + super()._changes_to_the_world()

    def _shipped(self, part: FertilityPart) -> Shipped | None:
        return SHIPPED.get((self.variant, part.series.step))

    def _bundled_world(self, part: FertilityPart) -> xr.Dataset:
        step, last = part.series.step, int(part.series.years[-1])
        world = bundled_world(step).sel(year=slice(None, last))
        if world.sizes["year"] * step < _LEAST_YEARS_OF_THE_WORLD:
            raise InputError(
                f"The bundled world data start in 1950, too late for data that end in {last}."
            )
        return world

    def _check_lender(self, lender: Projection, part: FertilityPart) -> None:
        if year_step(lender.history["year"].to_numpy()) != (step := part.series.step):
            kinds = ("annual", "five-year") if step == 5 else ("five-year", "annual")
            raise InputError(
                "The hierarchy was fitted to {} data, and these data are {}.".format(*kinds)
            )

    def _world_terms(self, part: FertilityPart) -> Iterable[str]:
        return self._terms(part.series.step).terms

    def _lent_estimates(self, lender: Projection, part: FertilityPart) -> xr.Dataset:
        return lender.details[[name for name in ESTIMATES if name in lender.details]]

    def _placed(self, part: FertilityPart, lender: Projection | None, seed: int) -> Part:
        series = part.series
        rng = np.random.default_rng(seed)
        joined = with_the_rest(
            part.joined.astype(float),  # some shipped draws are in single precision
            series.populations,
            lambda world, at: _given_world(world, series.take(at), rng, self.sampler.accelerate),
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
        return replace(part, joined=joined)


def _given_world(
    world: xr.Dataset, one: Series, rng: np.random.Generator, accelerate: bool
) -> xr.Dataset:
    found = decline_given_world(world, one, rng, accelerate)
    if "mu" not in world:
        return found
    seen = len(one.recovery_steps()[0]) > 0
    return found.merge(recovery_given_world(world, one, rng) * (1 if seen else np.nan))
