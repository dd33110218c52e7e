"""The population of every country, of regions and of the world."""

import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.wpp import WPP, read_wpp
from bayesmort.errors import ConvergenceWarning, InputError
from bayesmort.inference.fit import settled_seed
from bayesmort.population.world import revisions
from bayesmort.population.world.births import Births, late_pattern
from bayesmort.population.world.estimates import STEP, Estimates
from bayesmort.population.world.offline import bundled_estimates
from bayesmort.population.world.past import history_of
from bayesmort.population.world.paths import Gathering
from bayesmort.population.world.places import REGION_NAMES, WORLD, Places
from bayesmort.population.world.simulation import Simulation
from bayesmort.population.world.sources import fitted_sources
from bayesmort.projection import Projection
from bayesmort.projection.plausibility import check_population
from bayesmort.projection.verdict import Convergence, worst_of
from bayesmort.runtime import limits
from bayesmort.runtime.parallel import Workers, on_threads, serial_algebra
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import BLOCK, gather

_IN_MEMORY_BYTES = 1_000_000_000
_NUMBERS_A_PLACE_AND_YEAR = 32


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
) -> Projection:
    """Project every country in five-year steps, and add up regions, `groups` and the "World".

    `wpp` is from `read_wpp`, or its folder. Without it, coarse bundled estimates serve, and if
    `countries` are named, only they are projected. Estimates after `base_year` are not used.
    Draws by age are kept for the places in `countries` alone.

    `fertility`, `mortality` and `migration` each take a model, a fit, a projection, the path of
    one, or a list of which later ones prevail. Countries that they do not cover get the default
    hierarchy. Fits run on `workers` and are kept in the folder `fits`, if one is given, where a
    later call finds those whose model and data have not changed.

    `uncertain_base` adds the error of the starting population, TFR and e0. Flows and rates are
    yearly means over the five years that begin in `year`. See docs/world.md.
    """
    given = {"fertility": fertility, "mortality": mortality, "migration": migration}
    request = Request(until, countries, groups or {}, given, uncertain_base, draws, seed)
    last = base_year and limits.whole_number("base_year", base_year, 0, limits.LAST_YEAR)
    estimates = estimates_of(wpp).between(None, last)
    if last and estimates.base_year != last:
        raise InputError(f"There is no base for {last}; the one before is {estimates.base_year}.")
    return replace(request, fits=fits, workers=workers).projected(estimates)


def estimates_of(wpp: Any) -> Estimates:
    if wpp is None:
        return bundled_estimates()
    if isinstance(wpp, str | os.PathLike):
        wpp = read_wpp(wpp, STEP)
    if not isinstance(wpp, WPP):
        raise InputError(f"Expected what read_wpp returns, or a folder, not {type(wpp).__name__}.")
    return Estimates.of(wpp)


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

    def projected(self, estimates: Estimates) -> Projection:
        late, seed = late_pattern(estimates), settled_seed(self.seed)
        estimates, places, by_age = self._chosen(estimates)
        years = self._years(estimates.base_year, len(places.names))
        folder = Path(self.fits).expanduser() if self.fits else None
        sources, notes = fitted_sources(self.given, estimates, folder, self.workers, self.sampler)
        gathering = Gathering(estimates, years[:-1], self.draws, seed)
        paths = gathering.gathered(sources)
        factor = np.ones((len(estimates.names), self.draws))
        if self.uncertain_base:
            paths, factor = revisions.with_base_errors(paths, estimates, seed)
        base, births = estimates.count.to_numpy()[:, :, -1:], Births.of(estimates, late)
        simulation = Simulation(
            places, years, base, factor, paths, births, estimates.movers(), estimates.closed
        )
        with task("Projecting the population", self.draws) as update, serial_algebra():
            trajectories = self._trajectories(simulation, by_age, update)
            shares = simulation.rows(slice(BLOCK)).variance_shares(self.uncertain_base)
        own = Convergence(impossible="; ".join(check_population(trajectories, xr.Dataset())))
        if not (convergence := worst_of([own, *gathering.verdicts])).converged:
            warnings.warn(convergence.verdict, ConvergenceWarning, stacklevel=3)
        return Projection(
            kind="population",
            trajectories=trajectories,
            history=history_of(estimates, places),
            details=xr.Dataset(
                {"variance_share": shares, "hierarchy_last_year": gathering.last_year_seen}
            ),
            specification={
                "model": "world",
                "estimates": estimates.source,
                "base_year": estimates.base_year,
                "date": estimates.parts["population"].attrs.get("date", "mid-year"),
                "uncertain_base": self.uncertain_base,
                "groups": {name: list(inside) for name, inside in self.groups.items()},
                **gathering.specification,
            },
            convergence=convergence,
            seed=seed,
            notes=(*self._notes(estimates, years), *notes, *gathering.notes),
        )

    def _chosen(self, estimates: Estimates) -> tuple[Estimates, Places, list[int]]:
        """The countries to project, the places to report, and those to keep by age."""
        asked = [self.countries] if isinstance(self.countries, str) else list(self.countries)
        places = Places.of(estimates, self.groups)
        asked = [places.names[places.position(name)] for name in asked]
        if estimates.shipped and asked and not {WORLD, *REGION_NAMES} & set(asked):
            inside = [each for group in self.groups.values() for each in group]
            needed = {estimates.position(n) for n in (*asked, *inside) if n not in self.groups}
            estimates = replace(estimates.take(sorted(needed)), closed=False)
            places = Places.of(estimates, self.groups)
        return estimates, places, sorted(set(map(places.names.index, asked)))

    def _years(self, base: int, places: int) -> np.ndarray:
        limits.whole_number("draws", self.draws, 1, limits.DRAWS)
        if limits.whole_number("until", self.until, -9999, base + limits.YEARS_AHEAD) <= base:
            raise InputError(f"--until {self.until} is not after the base year, {base}.")
        years = np.arange(base, self.until + STEP, STEP)
        size, remedy = 4.0 * places * len(years) * self.draws, "Ask for fewer draws or years."
        limits.require_memory(16 * size, "Projecting", remedy)
        work, folder = f"Storing {self.draws:,} draws", Path(tempfile.gettempdir())
        limits.require_disk(_NUMBERS_A_PLACE_AND_YEAR * size, folder, work, remedy)
        return years

    def _trajectories(self, simulation: Simulation, by_age: list[int], update: Any) -> xr.Dataset:
        def block(first: int) -> xr.Dataset:
            found = simulation.rows(slice(first, first + BLOCK)).trajectories(by_age)
            if not np.isfinite(found["total"]).all():
                raise RuntimeError("A projected population is not finite.")
            update(min(first + BLOCK, self.draws))
            return found

        return gather(on_threads(block, range(0, self.draws, BLOCK)), self.draws, _IN_MEMORY_BYTES)

    def _notes(self, estimates: Estimates, years: np.ndarray) -> list[str]:
        notes = [
            *estimates.notes,
            f"The projection starts from the population of {years[0]}, and goes to {years[-1]} in "
            "steps of five years. No later estimate is used, but for any in a given result.",
            revisions.NOTE
            if self.uncertain_base
            else "The starting point is taken as known. --uncertain-base adds its error.",
        ]
        if not estimates.closed:
            notes.append("These countries are projected alone: no world balances their migration.")
        elif estimates.shipped:
            notes.append(
                f"Regions and the World are sums of {len(estimates.names)} countries only."
            )
        return notes
