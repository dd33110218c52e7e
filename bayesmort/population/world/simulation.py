"""All countries' cohorts, carried forward together through every draw."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.population.movers import Movers, balanced, everyone, net_migrants, possible
from bayesmort.population.stepping import FLOWS, Step
from bayesmort.population.world.births import Births
from bayesmort.population.world.estimates import SEXES, STEP
from bayesmort.population.world.paths import Paths
from bayesmort.population.world.places import Places
from bayesmort.population.world.sources import COMPONENTS
from bayesmort.projection.quantities import BY_AGE

ALL_SEXES = [*SEXES, "total"]


def age_structure(count: np.ndarray) -> dict[str, np.ndarray]:
    """The indicators of `cohort_component.age_structure`, from five-year groups."""
    age = STEP * np.arange(count.shape[-1])
    total, young, old = np.moveaxis(
        count @ np.array([age >= 0, age < 15, age >= 65], float).T, -1, 0
    )
    working = total - young - old
    with np.errstate(divide="ignore", invalid="ignore"):  # a population may die out
        running, below = np.zeros((2, *total.shape))
        for group in np.moveaxis(count, -1, 0):
            below += np.clip((total / 2 - running) / np.maximum(group, 1e-9), 0, 1)
            running += group
        return {
            "total": total,
            "median_age": STEP * below,
            "share_65_plus": old / total,
            "old_age_dependency": old / working,
            "young_dependency": young / working,
            "total_dependency": (old + young) / working,
        }


@dataclass(frozen=True)
class Simulation:
    """`base` is (country, sex, 1, age), and `factor` (country, draw) its error."""

    places: Places
    years: np.ndarray
    base: np.ndarray
    factor: np.ndarray
    paths: Paths
    births: Births
    movers: Movers
    closed: bool

    def rows(self, rows: slice) -> "Simulation":
        return replace(self, factor=self.factor[:, rows], paths=self.paths.rows(rows))

    def _steps(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Each year's counts, and the yearly flows that led to them."""
        paths, count = self.paths, self.base * self.factor[:, None, :, None]
        base = everyone(count)
        yield count, None
        for t, (moves, survival) in enumerate(zip(paths.migration, paths.survivals(), strict=True)):

            def net(before: np.ndarray, after: np.ndarray, moves: np.ndarray = moves) -> np.ndarray:
                by_rate = net_migrants(moves, base, before, after, STEP)
                found = possible(np.where(paths.counted[:, None], STEP * moves, by_rate), after)
                return balanced(found, paths.counted) if self.closed else found

            fertility, sexes = self.births.rates(paths.tfr, t), self.births.shares_by_sex(t)
            count, flows = Step(survival, fertility, sexes, self.movers).taken(count, net)
            yield count, flows / STEP

    def trajectories(self, by_age: list[int]) -> xr.Dataset:
        """A flow or a rate stands under the year in which its period begins."""
        names, countries = np.array(self.places.names), len(self.base)
        shape = len(self.years), len(names), 3, self.factor.shape[1]
        found: dict[str, np.ndarray] = {}
        counts = []

        def keep(name: str, t: int | slice, values: np.ndarray) -> None:
            if name not in found:
                found[name] = np.full(shape, np.nan, np.float32)
            found[name][t, : values.shape[-3], : values.shape[-2]] = values

        for t, (count, flows) in enumerate(self._steps()):
            count = self.places.summed(count)
            counts.append(count[by_age].astype(np.float32))
            for name, values in age_structure(count).items():
                keep(name, t, values)
            for name, values in zip(FLOWS, () if flows is None else flows, strict=False):
                keep(name, t - 1, self.places.summed(values))
        keep("e0", slice(-1), self.paths.e0)
        total, tfr = found["total"][:, :, -1], np.full(found["total"][:, :, -1].shape, np.nan)
        tfr[:-1, :countries] = self.paths.tfr
        rate = 2000 * found["net_migration"][:, :, -1] / (total + np.roll(total, -1, axis=0))
        dims = "population", "sex", "draw", "year"
        variables = {name: (dims, np.moveaxis(v, 0, -1)) for name, v in found.items()}
        for name, values in (("tfr", tfr.astype(np.float32)), ("migration_rate", rate)):
            variables[name] = (dims[:1] + dims[2:], np.moveaxis(values, 0, -1))  # type: ignore[assignment]
        coords = {"population": names, "sex": ALL_SEXES, "year": self.years}
        result = xr.Dataset(variables, coords | {"code": ("population", self.places.codes)})
        if not by_age:
            return result
        dim = "population" if by_age == list(range(len(names))) else BY_AGE
        coords = {dim: names[by_age], "age": STEP * np.arange(self.base.shape[-1])}
        return result.assign(count=((dim, *dims[1:], "age"), np.stack(counts, 3))).assign_coords(
            coords
        )

    def variance_shares(self, uncertain_base: bool) -> xr.DataArray:
        """Of the log of each total: one source varies, and the others stay at their median."""
        sources, variances = [*COMPONENTS, *["base"] * uncertain_base], []
        for source in sources:
            paths = self.paths.held(*(each for each in COMPONENTS if each != source))
            factor = self.factor if source == "base" else np.ones(self.factor.shape)
            totals = np.array(
                [everyone(c) for c, _ in replace(self, paths=paths, factor=factor)._steps()]
            )
            logs = np.log(np.concatenate([totals, self.places.members @ totals], axis=1))
            variances.append((logs - logs[..., :1]).var(axis=-1).T)
        whole = np.sum(variances, axis=0)
        shares = np.array(variances) / np.where(whole > 1e-16, whole, np.nan)
        coords = {"source": sources, "population": self.places.names, "year": self.years}
        return xr.DataArray(shares, coords).transpose("population", ...)
