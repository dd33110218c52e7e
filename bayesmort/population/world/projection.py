"""The population of every country, of regions and of the world."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.bundled.world import share_of_the_world
from bayesmort.data.calendar import PERIOD, Timeline
from bayesmort.data.places import match_population
from bayesmort.data.wpp import WPP, read_wpp
from bayesmort.demography.cohort_component import over_ages
from bayesmort.demography.components import taking
from bayesmort.errors import ConvergenceWarning, InputError, listing
from bayesmort.inference.fit import settled_seed, stream_seed
from bayesmort.inference.settings import Sampler
from bayesmort.inference.specification import updated
from bayesmort.notes import Code, Note
from bayesmort.population.base import age_note
from bayesmort.population.projection import completed
from bayesmort.population.simulation import Control, Output, Places, Simulation
from bayesmort.population.world import revisions
from bayesmort.population.world.births import fertility_of, late_pattern
from bayesmort.population.world.estimates import Estimates, bundled_estimates, period_starts
from bayesmort.population.world.fits import fitted_sources
from bayesmort.population.world.gathering import Gathering
from bayesmort.population.world.history import history_of
from bayesmort.population.world.places import REGION_NAMES, WORLD, places_of
from bayesmort.projection import Projection
from bayesmort.projection.verdict import worst_of
from bayesmort.runtime import limits
from bayesmort.runtime.parallel import Workers
from bayesmort.storage.netcdf import BLOCK

_IN_MEMORY_BYTES = 1_000_000_000
# Countries with a smaller share of the world's people are not the world.
_NEARLY_ALL = 0.95


def project_world(
    wpp: WPP | str | os.PathLike[str] | None = None,
    *,
    until: int,
    countries: str | Sequence[str] = (),
    groups: Mapping[str, Sequence[str]] | None = None,
    fertility: Any = None,
    mortality: Any = None,
    migration: Any = None,
    base_year: int | None = None,
    uncertain_base: bool = False,
    draws: int = 1000,
    seed: int | None = None,
    fits: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    step: int = PERIOD,
    first_year: int | None = None,
    sampler: Mapping[str, Any] | None = None,
) -> Projection:
    """Project every country from its latest estimates, and add up regions, groups and the World.

    Flows and rates are yearly means over the step that begins in `year`. See docs/world.md.

    Parameters
    ----------
    wpp : what `read_wpp` returns, or its folder
        Without it, coarse bundled estimates serve, and only the `countries` named are projected.
    until, step, draws, seed : int
        `step`, 5 or 1, is the width of the result's years and age groups.
    countries, groups : sequence of str, mapping
        The places whose draws are kept by age, and lists of countries to add up, by name.
    fertility, mortality, migration : model, Fit, Projection, path, or a list in which the last wins
        Countries that they do not cover get the default hierarchy.
    first_year, base_year : int
        Estimates outside these years are not used.
    uncertain_base : bool
        Add the error of the starting population, TFR and e0.
    fits, workers : path, int or Dask client
        Where fits are kept, and found again while their model and data are the same; where they
        run.
    sampler : mapping
        Changes to the default hierarchies' `Sampler`, such as `{"draws": 2000}`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.project_world(until=2030, countries="Japan", draws=20).populations
    ['Japan']
    """
    given = {"fertility": fertility, "mortality": mortality, "migration": migration}
    options = uncertain_base, draws, seed, fits, workers, sampler or {}, step
    request = Request(until, countries, groups or {}, given, *options)
    last = base_year and limits.whole_number("base_year", base_year, 0, limits.LAST_YEAR)
    first = first_year and limits.whole_number("first_year", first_year, 0, limits.LAST_YEAR)
    estimates = estimates_of(wpp).between(first, last)
    if last and estimates.base_year != last:
        raise InputError(f"There is no base for {last}; the one before is {estimates.base_year}.")
    return request.projected(estimates)


def estimates_of(wpp: Any) -> Estimates:
    if wpp is None or isinstance(wpp, Estimates):
        return wpp or bundled_estimates()
    if isinstance(wpp, str | os.PathLike):
        wpp = read_wpp(wpp)
    if not isinstance(wpp, WPP):
        raise InputError(f"Expected what read_wpp returns, or a folder, not {type(wpp).__name__}.")
    estimates = Estimates.of(wpp)
    return replace(estimates, closed=share_of_the_world(estimates.codes) >= _NEARLY_ALL)


@dataclass(frozen=True)
class Request:
    """The arguments of `project_world`. `sampler` changes the default models' settings."""

    until: int
    countries: str | Sequence[str] = ()
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)
    uncertain_base: bool = False
    draws: int = 1000
    seed: int | None = None
    fits: str | os.PathLike[str] | None = None
    workers: Workers = None
    sampler: Mapping[str, Any] = field(default_factory=dict)
    step: int = PERIOD

    def __post_init__(self) -> None:
        if self.step not in (1, PERIOD) or not isinstance(self.step, int | np.integer):
            raise InputError(f"step must be 1 or {PERIOD} years, not {self.step!r}.")
        if not isinstance(self.sampler, Mapping):
            raise InputError("`sampler` takes the settings to change, such as {'draws': 2000}.")
        updated(Sampler(), self.sampler, "sampler.")  # checks them

    def projected(self, estimates: Estimates) -> Projection:
        timeline, years = self._years(estimates)
        # A few countries cannot show how late mothers may become.
        many = estimates if estimates.closed else bundled_estimates().between(None, years[0])
        estimates, places, by_age = self._chosen(estimates)
        count = estimates.counts(timeline.width).sel(year=slice(timeline.years[0], None))
        output, seed = Output(places, years, self.step, by_age, np.float32), settled_seed(self.seed)
        output.require_room(self.draws, count.sizes["age"] * timeline.width // self.step)
        folder = Path(self.fits).expanduser() if self.fits else None
        fits, notes = fitted_sources(self.given, estimates, folder, self.workers, self.sampler)
        gathering = Gathering(estimates, fits, timeline, self.draws, seed)
        late = late_pattern(many, count["age"].to_numpy())
        simulation, rates = self._simulation(gathering, count, late, output)
        shares = simulation.variance_shares(min(self.draws, BLOCK))
        result = Projection(
            kind="population",
            trajectories=xr.Dataset(),
            history=history_of(estimates, places, self.step),
            details=xr.Dataset(
                {"variance_share": shares, "hierarchy_last_year": gathering.last_year_seen}
            ),
            specification={
                "model": "world",
                "estimates": estimates.source,
                "base_year": estimates.base_year,
                "date": estimates.date,
                "step": self.step,
                "uncertain_base": self.uncertain_base,
                "groups": {name: list(inside) for name, inside in self.groups.items()},
                **gathering.specification,
            },
            convergence=worst_of(gathering.verdicts),
            seed=seed,
            notes=(*self._notes(estimates, timeline, places), *notes, *gathering.notes),
        )
        with_rates = partial(_with_rates, rates)
        trajectories = simulation.trajectories(self.draws, with_rates, _IN_MEMORY_BYTES)
        result = completed(result, simulation, trajectories)
        if not result.convergence.converged:
            warnings.warn(result.convergence.verdict, ConvergenceWarning, stacklevel=3)
        return result

    def _years(self, estimates: Estimates) -> tuple[Timeline, np.ndarray]:
        """The engine's steps, which are single years if anything is, and the result's years."""
        base, first = estimates.base_year, estimates.first_step
        if limits.whole_number("until", self.until, -9999, base + limits.YEARS_AHEAD) <= base:
            raise InputError(f"--until {self.until} is not after the base year, {base}.")
        years = np.arange(base if self.step == 1 else first, self.until + self.step, self.step)
        width = 1 if estimates.annual else self.step
        return Timeline(np.arange(first, years[-1] + 1, width), estimates.date), years

    def _chosen(self, estimates: Estimates) -> tuple[Estimates, Places, list[int]]:
        """The countries to project, the places to report, and those to keep by age."""
        asked = [self.countries] if isinstance(self.countries, str) else list(self.countries)
        every = places_of(replace(estimates, closed=True), self.groups).names
        asked = [match_population(name, every, "the world") for name in asked]
        if estimates.shipped and asked and not {WORLD, *REGION_NAMES} & set(asked):
            inside = [each for group in self.groups.values() for each in group]
            needed = {estimates.position(n) for n in (*asked, *inside) if n not in self.groups}
            estimates = replace(estimates.take(sorted(needed)), closed=False)
        places = places_of(estimates, self.groups, asked)
        return estimates, places, sorted(set(map(places.names.index, asked)))

    def _simulation(
        self, gathering: Gathering, count: xr.DataArray, late: np.ndarray, output: Output
    ) -> tuple[Simulation, dict[str, np.ndarray]]:
        """The simulation, and the TFR and e0 (country, sex, draw, year) that the result shows."""
        estimates, timeline = gathering.estimates, gathering.timeline
        starts = period_starts(output.years, self.step, timeline.date)
        tfr, shown_tfr = gathering.fertility(starts, self.step)
        mortality, shown_e0 = gathering.mortality(count.sizes["age"], starts, self.step)
        error = np.ones((1, 1, 1, 1), np.float32)
        if self.uncertain_base:
            errors = revisions.BaseErrors.drawn(estimates, self.draws, gathering.seed)
            for countries, _ in mortality.own:  # the user's death rates are taken as they are
                errors.e0[countries] = 0
            if table := mortality.tabulated:
                table = replace(table, e0=errors.in_e0(table.e0, timeline.width))
            mortality, error = replace(mortality, tabulated=table), np.exp(errors.population)
            tfr, shown_tfr = errors.in_tfr(tfr, timeline.width), errors.in_tfr(shown_tfr, self.step)
            shown_e0 = errors.in_e0(shown_e0, self.step)
        counted = range(timeline.years[0], estimates.base_year + 1)
        counts: np.ndarray = count.reindex(year=counted).to_numpy().astype(output.dtype)
        simulation = Simulation(
            timeline,
            counts[:, :, :1],
            fertility_of(estimates, tfr, late, timeline),
            mortality,
            gathering.migration(),
            output,
            stream_seed(gathering.seed, ["rates by age"]),
            error,
            partial(_reset_to, counts),
        )
        return simulation, {"tfr": shown_tfr, "e0": shown_e0}

    def _notes(self, estimates: Estimates, timeline: Timeline, places: Places) -> list[str]:
        base, latest = estimates.base_year, estimates.rates["tfr"]["year"][-1].item()
        notes = [*estimates.notes, age_note(base, estimates.date)]
        if latest > base:
            notes.append(f"It is carried through {latest} by the rates that were estimated since.")
        if (behind := estimates.count[:, :, -1].isnull().any(["sex", "age"]).data).any():
            names = listing(estimates.names[behind])
            notes.append(f"Without a count for {base}, these start from an earlier one: {names}.")
        if len(sudden := estimates.sudden_moves()):
            notes.append(
                f"One year made most of the recent migration of {listing(sudden)}. The default "
                "model sees five-year means, and so takes a part of that move to go on."
            )
        steps = "single years" if timeline.width == 1 else "steps of five years"
        shown = ", and is shown by five years" * (self.step > timeline.width)
        notes.append(f"The projection goes to {timeline.years[-1]} in {steps}{shown}.")
        if timeline.width < estimates.count["age"][1]:
            notes.append("The base's age groups were split into single ages.")
        known = "The starting point is taken as known. --uncertain-base adds its error."
        notes.append(revisions.NOTE if self.uncertain_base else known)
        if estimates.closed:
            notes.append("Inflows and outflows are scaled, so that world net migration is zero.")
        else:
            notes.append("These countries are projected alone: no world balances their migration.")
        if (estimates.shipped or not estimates.closed) and {WORLD, *REGION_NAMES} & set(
            places.names[len(estimates.names) :]
        ):
            text = f"Regions and the World are sums of {len(estimates.names)} countries only."
            notes.append(text if estimates.closed else Note(text, Code.WARNING))
        return notes


def _reset_to(counts: np.ndarray, simulation: Simulation, draws: np.ndarray) -> Control:
    """Where a country has been counted since the first step, the count replaces the projection.

    As in the history, the deaths are then what is left of the growth.
    """

    def control(t: int, count: np.ndarray, flows: np.ndarray | None) -> None:
        if flows is not None and t < counts.shape[2]:
            counted = counts[:, :, t : t + 1] * simulation.base_error
            counted = np.where(np.isfinite(counted).all((1, 3), keepdims=True), counted, count)
            flows[1] += over_ages(count - counted)
            count[:] = counted

    return control


def _with_rates(rates: dict[str, np.ndarray], block: xr.Dataset, draws: np.ndarray) -> xr.Dataset:
    """The block with the countries' TFR and e0, and every place's rate of net migration."""
    total, moved = (block[name].sel(sex="total", drop=True) for name in ("total", "net_migration"))
    e0, tfr = xr.full_like(block["total"], np.nan), xr.full_like(total, np.nan)
    e0.data[: len(rates["e0"]), :2] = taking(draws)(rates["e0"])
    tfr.data[: len(rates["tfr"])] = taking(draws)(rates["tfr"])[:, 0]
    rate = 2000 * moved / (total + total.shift(year=-1))
    return block.assign(e0=e0, tfr=tfr, migration_rate=rate)
