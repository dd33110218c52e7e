"""Every country's fertility, mortality and migration, from the results that cover it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.calendar import PERIOD, TO_LABEL, Timeline, years_reached
from bayesmort.demography.components import Migration, Mortality
from bayesmort.errors import ConvergenceWarning, InputError, listing, spans
from bayesmort.inference.fit import Fit
from bayesmort.notes import Code, coded
from bayesmort.population.sources import Source, by_step, joined, mortality_of, reuse_notes, series
from bayesmort.population.world.estimates import SEXES, Estimates
from bayesmort.population.world.fits import default_model, positions
from bayesmort.projection import Projection
from bayesmort.projection.periods import covered_years, period_length
from bayesmort.projection.verdict import Convergence


@dataclass
class Gathering:
    """Makes the engine's inputs, and keeps what a result should say of their sources."""

    estimates: Estimates
    fits: Mapping[str, Sequence[Fit | Projection]]
    timeline: Timeline
    draws: int
    seed: int
    notes: list[str] = field(default_factory=list)
    verdicts: list[Convergence] = field(default_factory=list)
    specification: dict[str, list[Any]] = field(default_factory=dict)
    last_year_seen: int = 0

    def fertility(self, starts: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The TFR of the engine's steps, and that of `step` years from each of `starts`."""
        sources = self._sources("fertility")
        stepped = [(each.places, by_step(each, "tfr", self.timeline)) for each in sources]
        return self._joined(stepped), self._reported(sources, "tfr", starts, step)

    def mortality(self, ages: int, starts: np.ndarray, step: int) -> tuple[Mortality, np.ndarray]:
        """Survival, and the e0 of `step` years from each of `starts`."""
        sources = [self._with_curves(each) for each in self._sources("mortality")]
        shape = len(self.estimates.names), len(SEXES), 1, ages
        mortality = mortality_of(sources, self.timeline, shape, self.draws, tabulate=True)
        for i, (result, *rest) in enumerate(sources):
            if "e0" not in result.trajectories:
                e0 = result.quantity("e0").to_dataset()
                sources[i] = Source(replace(result, trajectories=e0), *rest)
        return mortality, self._reported(sources, "e0", starts, step)

    def migration(self) -> Migration:
        parts, is_rate = [], np.zeros(len(self.estimates.names), bool)
        for source in self._sources("migration"):
            is_rate[source.places] = rated = "migration_rate" in source.result.trajectories
            name = "migration_rate" if rated else "migration"
            parts.append((source.places, by_step(source, name, self.timeline)))
        schedule = self.estimates.migration_schedule()
        return Migration(self._joined(parts), schedule, is_rate, closed=self.estimates.closed)

    def _joined(self, parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        parts = [(places, values.astype(np.float32, copy=False)) for places, values in parts]
        return joined(parts, len(self.estimates.names), self.draws)

    def _reported(
        self, sources: list[Source], name: str, starts: np.ndarray, step: int
    ) -> np.ndarray:
        return self._joined([(s.places, series(s, name, starts, step, SEXES)) for s in sources])

    def _sources(self, component: str) -> list[Source]:
        """For each country, the last of the component's results that has it."""
        lacking, sources = set(range(len(self.estimates.names))), []
        for given in reversed(self.fits[component]):
            found = positions(given, self.estimates, component)
            if found := {row: at for row, at in found.items() if at in lacking}:
                rows, places = np.array(list(found.items())).T
                sources.append(
                    self._bridged(Source(self._projected(given, component), rows, places))
                )
                lacking -= set(places)
                if given is not self.fits[component][0]:
                    names = listing(self.estimates.names[places])
                    self.notes.append(f"The {component} of {names} is from the given result.")
        if lacking:
            names = listing(self.estimates.names[sorted(lacking)])
            raise InputError(f"The fit of {component} left out {names}: too few estimates.")
        return sources

    def _projected(self, given: Fit | Projection, component: str) -> Projection:
        if isinstance(given, Fit):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the world's verdict has it
                until = -(-int(self.timeline.years[-1]) // PERIOD) * PERIOD  # the end of a period
                given = given.project(until, self.draws, self.seed)
        self.notes += reuse_notes({component: given.trajectories.sizes["draw"]}, self.draws)
        self.notes += coded(given.notes, Code.WHAT_IF)
        self.verdicts.append(given.convergence.of(component))
        self.specification.setdefault(component, []).insert(0, dict(given.specification))
        learnt = int(given.details.get("hierarchy_last_year", 0))
        self.last_year_seen = max(self.last_year_seen, learnt)
        return given

    def _bridged(self, source: Source) -> Source:
        """A yearly result without a past takes the yearly estimates. No gap may remain."""
        result, (start, end) = source.result, self.timeline.years[[0, -1]]
        if result.trajectories["year"].data.tolist() == [start + TO_LABEL] == [end - 2]:
            # One label alone does not show that it is a period's, and two do.
            held = result.trajectories.reindex(year=[end - 2, end + TO_LABEL], method="pad")
            result = replace(result, trajectories=held) if not result.history else result
        step, first = period_length(result), covered_years(result)[0]
        for name, estimate in self.estimates.rates.items():
            if name not in result.trajectories or first <= start:
                continue
            if name not in result.history and step == 1 and (np.diff(estimate["year"]) == 1).all():
                names = np.array(result.populations)[source.rows]
                past = estimate[source.places].assign_coords(population=names)
                result = replace(result, history=past.reset_coords(drop=True).to_dataset(name=name))
            if name in result.history:
                seen = years_reached(result.history["year"].to_numpy(), step)[-1]
                if len(gap := np.arange(max(seen + 1, start), first)):
                    raise InputError(f"The {name} result has no figures for {spans(gap)}.")
        return source._replace(result=result)

    def _with_curves(self, source: Source) -> Source:
        """Imported e0 takes the curves by age of the estimates."""
        result = source.result
        if "log_rate" in result.trajectories or "last_curve" in result.details:
            return source
        fit = default_model("mortality", True).fit(self.estimates.parts["mortality"], seed=0)
        details: xr.Dataset = fit.project(self.estimates.base_year + 10, draws=1).details
        details = details.sel(population=self.estimates.names[source.places])
        details["population"] = np.array(result.populations)[source.rows]
        return source._replace(result=replace(result, details=details))
