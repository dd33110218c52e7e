"""The specification of the model of life expectancy."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of
from bayesmort.data.life_expectancy import check_life_expectancy
from bayesmort.demography.observed_curves import FIELD, Observed
from bayesmort.errors import InputError, listing, spans, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Terms
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.hierarchy.model import ENOUGH_FOR_A_HIERARCHY, HierarchicalModel
from bayesmort.models.hierarchy.shipping import SOURCE, Shipped, year_reached
from bayesmort.models.mortality.base import COVID_YEARS, whole_years
from bayesmort.models.mortality.life_expectancy.gains import KNOTS
from bayesmort.models.mortality.life_expectancy.part import DefaultPart, E0Part, UNPart
from bayesmort.models.mortality.life_expectancy.series import PERIOD, Series
from bayesmort.models.mortality.life_expectancy.shipped import SHIPPED
from bayesmort.projection import Projection

_PARTS: dict[str, type[E0Part]] = {"default": DefaultPart, "un": UNPart}
_SAMPLERS = {
    "default": Sampler(draws=750, tune=150),
    "un": Sampler(draws=2000, tune=400, target_accept=0.9),
}
_STEPS_TO_INFORM = 3


@dataclass(frozen=True)
class HierarchicalE0(HierarchicalModel):
    """Life expectancy of each population under world parameters, and rates by age from it.

    It takes e0, rates or deaths, annual or by five years. A projection stores `e0`; its rates are
    made by the TVF engine when they are asked for.

    Parameters
    ----------
    variant : str
        "un" is bayesLife's model, and "default" forecasts better: see docs/life-expectancy.md.
    hierarchy : str, Fit, Projection or path
        Where the world's parameters come from: "data", "world" (those that ship, as fitted through
        a year that the data reach), or an earlier fit or result. "auto" is "data" for 20
        populations or more, and else "world".
    shocks, pandemic : sequence of int
        Years of passing crises, which inform neither the trend nor where it starts.
    priors : mapping
        Replacements for priors, by their printed names. The hierarchy must then come from the data.
    sampler : Sampler
        The settings for fitting the hierarchy. Each variant has its own default.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": range(2000, 2020), "e0": [70 + t / 4 for t in range(20)]})
    >>> fit = bm.HierarchicalE0().fit(bm.read_mortality(table, sex="female"), seed=1)
    >>> fit.project(2022, draws=50).summary("e0")["year"].tolist()
    [2020, 2021, 2022]
    """

    kind: ClassVar[str] = "life expectancy"
    variant: Literal["default", "un"] = "default"
    shocks: Sequence[int] = field(default=(), kw_only=True)
    pandemic: Sequence[int] = field(default=COVID_YEARS, kw_only=True)
    sampler: Sampler = field(default=None, kw_only=True)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variant not in _PARTS:
            raise unknown_name("variant", self.variant, _PARTS)
        object.__setattr__(self, "sampler", self.sampler or _SAMPLERS[self.variant])
        object.__setattr__(self, "shocks", whole_years("A shock year", self.shocks))
        object.__setattr__(self, "pandemic", whole_years("A pandemic year", self.pandemic))
        self._terms(True).check_replacements(self.priors)

    @property
    def name(self) -> str:
        return "e0" if self.variant == "default" else "e0-un"

    def _terms(self, both_sexes: bool) -> Terms:
        return Terms(_PARTS[self.variant].terms(both_sexes), KNOTS)

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        terms = self._terms(data is None or data.sizes["sex"] > 1)
        return terms.with_priors(self.priors).describe()

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data = check_life_expectancy(data)
        notes, held = notes_of(data), data["sex"].to_numpy().tolist()
        sexes = [sex for sex in ("female", "male") if sex in held] or held
        if sexes != sorted(held):
            notes.append(f"The sex total is left out: {listing(sexes)} are projected.")
        if self.variant == "un" and "female" not in sexes:
            raise InputError("The UN's model starts from women's e0, and these data have none.")
        data = data.sel(sex=sexes)
        series = Series.of(Observed.of(data, curves=False).history, (*self.shocks, *self.pandemic))
        if not (enough := series.long_enough).any():
            raise InputError(
                f"Too few years: a population needs two values of e0 for {listing(sexes)}, outside "
                f"the shock years and spanning {PERIOD} years or more."
            )
        if not enough.all():
            notes.append(
                f"Left out, without two values of each sex's e0 that span {PERIOD} years: "
                f"{listing(series.populations[~enough])}."
            )
        data = check_life_expectancy(data.isel(population=enough))
        if (last := data["year"][-1].item()) > datetime.date.today().year + 3:
            raise InputError(
                f"The data run to {last}, so they hold projections. Keep the estimates alone, "
                "with --years."
            )
        return data, notes

    def _unfitted(self, data: xr.Dataset) -> E0Part:
        observed = Observed.of(data)
        series = Series.of(observed.history, (*self.shocks, *self.pandemic))
        return _PARTS[self.variant](history=observed.history, series=series, source=observed)

    def _has_enough_populations(self, part: E0Part) -> bool:
        informative = part.series.periods.observed.sum(axis=1) >= _STEPS_TO_INFORM
        return int(informative.sum()) >= ENOUGH_FOR_A_HIERARCHY

    def _runs(self, part: E0Part) -> list[Run]:
        if not part.series.periods.observed.any():
            raise InputError("A hierarchy needs successive five-year periods to learn from.")
        return part.runs_for(self.priors)

    def _estimates(self, part: E0Part) -> xr.Dataset:
        if left_out := len(part.series.e0) - len(part.informing.e0):
            part.notes.append(f"{left_out} HIV countries do not inform the hierarchy.")
        return part.estimate()

    def _shipped(self, part: E0Part) -> Shipped:
        return SHIPPED[self.variant]

    def _check_lender(self, lender: Projection, part: E0Part) -> None:
        has_gap = {"gap_drift", "gap_estimate"} & {*lender.posterior, *lender.details}
        if part.series.both_sexes and not has_gap:
            raise InputError("The hierarchy was fitted to one sex, and these data have both.")

    def _world_terms(self, part: E0Part) -> Iterable[str]:
        return self._terms(part.series.both_sexes).terms

    def _lent_estimates(self, lender: Projection, part: E0Part) -> xr.Dataset:
        return lender.details[[name for name in [part.estimated] if name in lender.details]]

    def _placed(self, part: E0Part, lender: Projection | None, seed: int) -> Part:
        part.notes += [*part.source.notes, *_notes_on(part.series, part.start)]
        _add_age_patterns(part, lender)
        return replace(part, joined=part.with_every_population(seed))


def _notes_on(series: Series, start: Series) -> list[str]:
    notes, ordinary = [], series.years[~series.in_shock(series.years)]
    if len(passing := np.setdiff1d(series.years, ordinary)):
        notes.append(f"{spans(passing)} pass as a shock, and set neither the trend nor its start.")
    if len(behind := series.populations[series.years[series.last] < ordinary[-1]]):
        notes.append(f"Projected from an earlier last year than {ordinary[-1]}: {listing(behind)}.")
    if len(struck := series.populations[start.last < series.last]):
        notes.append(
            f"A sudden fall at the end is taken for a crisis that passes: {listing(struck)}."
        )
    return notes


def _add_age_patterns(part: E0Part, lender: Projection | None) -> None:
    """The field is from these data if they allow it, and else from the lender or the package."""
    series = part.start
    ordinary = ~series.in_shock(series.years)
    own = part.source.last_curves(series.usable)
    own["last_e0_year"] = "population", series.years[series.last]
    if len(typical := series.populations[own["last_curve_year"].isnull().to_numpy()]):
        part.notes.append(
            f"Without rates by age, {listing(typical)} took the curve that is typical of their e0."
        )
    if (world := part.source.field(ordinary)) is None:
        if lender is None:
            lender = SHIPPED["default"].for_years(series.years)
            last = year_reached(lender, series.step)
            part.notes.append(f"Changes by age follow {SOURCE}, through {last}.")
            if last > series.years[-1] and "rate" in part.history:
                part.estimates["hierarchy_last_year"] = last
        world = lender.details[list(FIELD)]
    part.age_patterns = own.merge(world)
