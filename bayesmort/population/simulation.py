"""The one engine: cohorts of any places, carried through every draw of their components."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.calendar import Timeline
from bayesmort.demography import components
from bayesmort.demography.cohort_component import FLOWS, Step, age_structure, over_ages
from bayesmort.demography.components import Fertility, Migrants, Migration, Mortality
from bayesmort.demography.migrants import Acted, Rule
from bayesmort.errors import listing
from bayesmort.notes import Code, Note
from bayesmort.projection.quantities import BY_AGE
from bayesmort.runtime import limits
from bayesmort.runtime.parallel import on_threads, serial_algebra
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import BLOCK, draws_in_a_block, gather

COMPONENTS = ("fertility", "mortality", "migration")
SEXES = ["female", "male", "total"]
# So many counts are stepped at once, which keeps them in the processor's cache.
_CELLS_AT_ONCE = 400_000
_QUANTITIES = 12

# Ties a run to what is known apart from it. It is given the position of a count, that count, and
# the flows that led to it (None for the base), and changes them in place.
Control = Callable[[int, np.ndarray, np.ndarray | None], None]


@dataclass(frozen=True)
class Places:
    """Those that are projected come first. `members` (sum, place) says what later ones add up."""

    names: list[str]
    members: np.ndarray
    codes: list[int] | None = None

    def summed(self, values: np.ndarray) -> np.ndarray:
        """(place or sum, sex or total, ...) from (place, sex, ...)."""
        places, sexes = values.shape[:2]
        found = np.empty((len(self.names), 2 * sexes - 1, *values.shape[2:]), values.dtype)
        found[:places, :sexes] = values
        found[places:, :sexes] = np.tensordot(self.members.astype(values.dtype), values, 1)
        if sexes > 1:
            np.add(found[:, 0], found[:, 1], out=found[:, 2])
        return found

    def coords(self, sexes: int, years: np.ndarray) -> dict[str, object]:
        coords = {"population": self.names, "sex": SEXES[: 2 * sexes - 1], "year": years}
        return coords | ({"code": ("population", self.codes)} if self.codes else {})


@dataclass(frozen=True)
class Output:
    """What a result keeps: counts in `years`, in age groups of `width` for the places `by_age`."""

    places: Places
    years: np.ndarray
    width: int
    by_age: list[int]
    dtype: type = np.float64

    def bytes_a_draw(self, ages: int) -> int:
        a_place = _QUANTITIES * np.dtype(self.dtype).itemsize
        a_year = a_place * len(self.places.names) + 4 * ages * len(self.by_age)
        return len(SEXES) * len(self.years) * a_year

    def require_room(self, draws: int, ages: int) -> None:
        """Refuse a request that cannot fit, before any work is done for it."""
        size, remedy = self.bytes_a_draw(ages), "Ask for fewer draws, years or places."
        limits.whole_number("draws", draws, 1, limits.DRAWS)
        inputs = 40 * draws * len(self.places.names) * len(self.years) * self.width
        needed = 6 * size * min(draws, draws_in_a_block(size)) + inputs
        limits.require_memory(needed, f"Projecting {draws:,} draws", remedy)
        work, folder = f"Storing {draws:,} draws", Path(tempfile.gettempdir())
        limits.require_disk(size * draws, folder, work, remedy)


@dataclass(frozen=True)
class Simulation:
    """`base` is (place, sex, 1, age), and `base_error` (place, 1, draw, 1) a factor on it.

    `control` makes the Control of any draws.
    """

    timeline: Timeline
    base: np.ndarray
    fertility: Fertility
    mortality: Mortality
    migration: Migration
    output: Output
    seed: int = 0
    base_error: np.ndarray = field(default_factory=lambda: np.ones((1, 1, 1, 1), np.float32))
    control: Callable[["Simulation", np.ndarray], Control] | None = None
    # For each rule, the number of trajectories of each place in which it has acted.
    acted: dict[Rule, np.ndarray] = field(default_factory=dict)

    def _with_draws(self, choose: components.Choice, *sources: str) -> "Simulation":
        chosen = {name: getattr(self, name).with_draws(choose) for name in sources}
        return replace(self, **chosen)

    def _runs(self, draws: np.ndarray, made: Mortality) -> list[tuple["Simulation", np.ndarray]]:
        """These draws in runs that are stepped at once. `made` is their `Mortality.made`."""
        whole = self._with_draws(components.taking(draws), "fertility", "migration")
        whole = replace(whole, mortality=made)
        size, runs = max(1, min(_CELLS_AT_ONCE // self.base.size, BLOCK)), []
        for rows in np.split(np.arange(len(draws)), range(size, len(draws), size)):
            run = whole._with_draws(components.taking(rows), *COMPONENTS)
            error = components.taking(draws[rows])(self.base_error)
            runs.append((replace(run, base_error=error), draws[rows]))
        return runs

    def _steps(
        self, draws: np.ndarray, acted: Acted, straying: bool = True
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Each count of a run, from the base on, with the flows that led to it."""
        width, steps = self.timeline.width, len(self.timeline.starts)
        places, sexes, _, ages = self.base.shape
        count = np.broadcast_to(self.base * self.base_error, (places, sexes, len(draws), ages))
        count, control = count.copy(), self.control and self.control(self, draws)
        if control:
            control(0, count, None)
        yield count, None
        rng = np.random.default_rng([self.seed, draws[0]]) if straying else None
        survivals = self.mortality.steps(count.shape, width, steps, rng)
        migrants = Migrants(self.migration, count, width, acted)
        rates = zip(survivals, self.fertility.steps(width, sexes), strict=True)
        for t, (survival, births) in enumerate(rates, 1):
            step = Step(width, *(a.astype(count.dtype, copy=False) for a in (survival, *births)))
            count, flows = step.taken(count, migrants)
            if control:
                control(t, count, flows)
            yield count, flows

    def _outputs(self, draws: np.ndarray, acted: Acted) -> dict[str, np.ndarray]:
        """A run's quantities (year, place, sex, draw, ...). Flows are means over a year."""
        output, width = self.output, self.timeline.width
        kept, every_flow = [], []
        for year, (count, flows) in zip(
            self.timeline.years, self._steps(draws, acted), strict=True
        ):
            every_flow += [] if flows is None else [flows]
            if year in output.years:
                count = output.places.summed(count)
                groups = np.arange(0, count.shape[-1], output.width // width)
                by_age = count[output.by_age]
                by_age = np.add.reduceat(by_age, groups, -1) if output.width > width else by_age
                kept.append(age_structure(count, width) | {"count": by_age.astype(np.float32)})
        found = {name: np.stack([each[name] for each in kept]) for name in kept[0]}
        yearly = np.full((len(FLOWS), *found["total"].shape), np.nan, self.base.dtype)
        for at, first in enumerate(np.searchsorted(self.timeline.years, output.years)):
            if steps := every_flow[first : first + output.width // width]:
                yearly[:, at] = [output.places.summed(f) for f in np.sum(steps, 0) / output.width]
        return found | dict(zip(FLOWS, yearly, strict=True))

    def _block(self, draws: np.ndarray) -> tuple[xr.Dataset, list[Acted]]:
        whole: dict[str, np.ndarray] = {}
        records = []
        for run, own in self._runs(draws, self.mortality.made(draws)):
            records.append(acted := Acted())
            for name, values in run._outputs(own, acted).items():
                values = np.moveaxis(values, 0, 3)
                shape = *values.shape[:2], len(draws), *values.shape[3:]
                target = whole.setdefault(name, np.empty(shape, values.dtype))
                target[:, :, own[0] - draws[0] : own[-1] - draws[0] + 1] = values
        if not np.isfinite(whole["total"]).all():
            raise RuntimeError("A projected population is not finite.")
        output, dims, count = self.output, ("population", "sex", "draw", "year"), whole.pop("count")
        coords = output.places.coords(self.base.shape[1], output.years)
        block = xr.Dataset({name: (dims, values) for name, values in whole.items()}, coords)
        if not output.by_age:
            return block, records
        names = np.array(output.places.names)
        dim = "population" if len(output.by_age) == len(names) else BY_AGE
        labels = {dim: names[output.by_age], "age": output.width * np.arange(count.shape[-1])}
        return block.assign(count=((dim, *dims[1:], "age"), count)).assign_coords(labels), records

    def _block_size(self) -> int:
        own = len(self.mortality.own) * 8 * self.base[0].size * len(self.timeline.starts)
        ages = self.base.shape[-1] * self.timeline.width // self.output.width
        return draws_in_a_block(self.output.bytes_a_draw(ages) + own)

    def trajectories(
        self,
        draws: int,
        finish: Callable[[xr.Dataset, np.ndarray], xr.Dataset] = lambda block, draws: block,
        in_memory: int | None = None,
    ) -> xr.Dataset:
        """Every draw. `finish` may add to each block of them."""

        def blocks() -> Iterator[xr.Dataset]:
            size = self._block_size()
            every = np.split(np.arange(draws), range(size, draws, size))
            for rows, (block, records) in zip(every, on_threads(self._block, every), strict=True):
                for rule, where in (each for acted in records for each in acted.where.items()):
                    self.acted[rule] = self.acted.get(rule, 0) + where.sum(axis=1)
                yield finish(block, rows)
                update(rows[-1] + 1)

        with task("Projecting the population", draws) as update, serial_algebra():
            return gather(blocks(), draws, in_memory)

    def notes_on_rules(self, draws: int) -> list[str]:
        """What changed the migration of the trajectories that have been made."""
        notes: list[str] = []
        for rule, times in self.acted.items():
            order = np.argsort(-times, kind="stable")[: np.count_nonzero(times)]
            where = listing(f"{times[at]:,} for {self.output.places.names[at]}" for at in order)
            text = f"The rule '{rule.title}' changed the migration: {rule.value}."
            text += f" Of {draws:,} trajectories, it acted in {where}."
            notes.append(Note(text, Code.MIGRATION_RULE))
        return notes

    def variance_shares(self, draws: int) -> xr.DataArray:
        """Of the log of each total: one source varies, and the others stay at their median."""
        rows, certain = np.arange(draws), np.ones_like(self.base_error[:, :, :1])
        whole = replace(self, mortality=self.mortality.made(rows))
        medians = whole._with_draws(components.median, *COMPONENTS)
        held: dict[str, Any] = {name: getattr(medians, name) for name in COMPONENTS}
        held["base_error"] = certain
        sources = [*COMPONENTS, *["base"] * (self.base_error.shape[2] > 1)]
        kept = np.isin(self.timeline.years, self.output.years)

        def totals(job: tuple[str, tuple[Simulation, np.ndarray]]) -> np.ndarray:
            source, (run, own) = job
            varied = "base_error" if source == "base" else source
            alone = replace(run, **{name: held[name] for name in held if name != varied})
            steps = alone._steps(own, Acted(), straying=source == "mortality")
            every_year = np.stack([over_ages(count).sum(axis=1) for count, _ in steps], axis=-1)
            return every_year[..., kept]

        runs, variances = self._runs(rows, whole.mortality), []
        with serial_algebra():
            for source in sources:
                total = np.concatenate(list(on_threads(totals, [(source, r) for r in runs])), 1)
                logs = np.log(np.maximum(self.output.places.summed(total[:, None])[:, 0], 1e-9))
                variances.append((logs - logs[:, :1]).var(axis=1, dtype=float))
        shares = np.array(variances) / np.where(sum(variances) > 1e-12, sum(variances), np.nan)
        coords = {"source": sources, "population": self.output.places.names}
        shares = xr.DataArray(shares, coords | {"year": self.output.years})
        return shares.transpose("population", ...)
