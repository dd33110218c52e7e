"""Every country's fertility, mortality and migration, by draw and five-year period."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesmort.data.calendar import year_step
from bayesmort.demography.level_curves import LEVELS
from bayesmort.errors import ConvergenceWarning, InputError, listing, spans
from bayesmort.inference.fit import Fit, stream_seed
from bayesmort.population.inputs import Survival, one_mortality
from bayesmort.population.world.estimates import (
    SEXES,
    STEP,
    TO_LABEL,
    YEAR_WEIGHTS,
    Estimates,
    grouped_survival,
    years_lived,
)
from bayesmort.population.world.sources import default_model, positions
from bayesmort.projection import Projection
from bayesmort.projection.life_expectancy import survival_table
from bayesmort.projection.rates_on_demand import Curves
from bayesmort.projection.verdict import Convergence
from bayesmort.storage.netcdf import BLOCK

_LEAST_SURVIVAL = 1e-6


@dataclass
class Paths:
    """Arrays are (period, country, [sex,] draw).

    `migration` is per 1,000 a year, or persons a year for the countries that are `counted`.
    Survival follows from `e0` by `tables` (country, sex, level, age), but for the countries that
    have `own_survival` (period, sex, draw, age). Log death rates stray from the tables by a
    yearly random walk in the shapes of `loading` (country, sex, shape, age), drawn from `stream`.
    """

    tfr: np.ndarray
    e0: np.ndarray
    migration: np.ndarray
    counted: np.ndarray
    tables: np.ndarray
    own_survival: dict[int, np.ndarray] = field(default_factory=dict)
    loading: np.ndarray | None = None
    stream: tuple[int, ...] = ()

    def rows(self, rows: slice) -> "Paths":
        own = {at: values[:, :, rows] for at, values in self.own_survival.items()}
        chosen = {name: getattr(self, name)[..., rows] for name in ("tfr", "e0", "migration")}
        return replace(self, own_survival=own, stream=(*self.stream, rows.start or 0), **chosen)

    def held(self, *components: str) -> "Paths":
        """With these components at their median."""
        names = {"fertility": "tfr", "mortality": "e0", "migration": "migration"}
        changes: dict[str, Any] = {
            names[each]: np.median(getattr(self, names[each]), axis=-1, keepdims=True)
            for each in components
        }
        if "mortality" in components:
            changes["loading"] = None
            changes["own_survival"] = {
                at: np.median(values, axis=2, keepdims=True)
                for at, values in self.own_survival.items()
            }
        return replace(self, **changes)

    def survivals(self) -> Iterator[np.ndarray]:
        """(country, sex, draw, age) for each period."""
        rng, walk = np.random.default_rng([*self.stream, 0]), np.float32(0)
        for period in range(len(self.e0)):
            found = self._tabulated(period)
            if self.loading is not None:
                shape = len(found), 1, found.shape[2], self.loading.shape[2]
                walk = walk + STEP**0.5 * rng.standard_normal(shape, np.float32)
                found = np.exp(np.log(found) * np.exp(walk @ self.loading))
            for country, values in self.own_survival.items():
                found[country] = values[period]
            yield np.maximum(found, _LEAST_SURVIVAL)

    def _tabulated(self, period: int) -> np.ndarray:
        position = (self.e0[period] - LEVELS[0]) / (LEVELS[1] - LEVELS[0])
        below = np.clip(position.astype(int), 0, len(LEVELS) - 2)
        series = np.arange(position[..., 0].size).reshape(-1, 2, 1)
        rows, at = self.tables.reshape(-1, self.tables.shape[-1]), series * len(LEVELS) + below
        low, share = rows[at], np.clip(position - below, 0, 1).astype(np.float32)
        return np.maximum(low + share[..., None] * (rows[at + 1] - low), _LEAST_SURVIVAL)


@dataclass
class Gathering:
    """Fills `paths` from the sources, and keeps what a result should say of them."""

    estimates: Estimates
    starts: np.ndarray
    draws: int
    seed: int
    notes: list[str] = field(default_factory=list)
    verdicts: list[Convergence] = field(default_factory=list)
    specification: dict[str, list[Any]] = field(default_factory=dict)
    last_year_seen: int = 0

    def __post_init__(self) -> None:
        size = len(self.starts), len(self.estimates.names)
        tfr, migration = np.full((2, *size, self.draws), np.nan, np.float32)
        self.groups = self.estimates.count.sizes["age"]
        self.paths = Paths(
            tfr,
            np.full((*size, 2, self.draws), np.nan, np.float32),
            migration,
            np.zeros(size[1], bool),
            np.zeros((size[1], 2, len(LEVELS), self.groups), np.float32),
            stream=(stream_seed(self.seed, ["rates by age"]),),
        )

    def gathered(self, sources: Mapping[str, Sequence[Fit | Projection]]) -> Paths:
        fill = {"fertility": self._tfr, "mortality": self._mortality, "migration": self._migration}
        for component, own in sources.items():
            lacking = set(range(len(self.estimates.names)))
            for source in reversed(own):
                found = positions(source, self.estimates, component)
                if found := {i: at for i, at in found.items() if at in lacking}:
                    result = self._projected(source, component)
                    fill[component](result, list(found), list(found.values()))
                    lacking -= set(found.values())
                    if source is not own[0]:
                        names = listing(self.estimates.names[list(found.values())])
                        self.notes.append(f"The {component} of {names} is from the given result.")
            if lacking:
                names = listing(self.estimates.names[sorted(lacking)])
                raise InputError(f"The fit of {component} left out {names}: too few estimates.")
        return self.paths

    def _projected(self, source: Fit | Projection, component: str) -> Projection:
        if isinstance(source, Fit):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the world's verdict has it
                source = source.project(int(self.starts[-1]) + STEP, self.draws, self.seed)
        if 1 < (size := source.trajectories.sizes["draw"]) < self.draws:
            self.notes.append(f"The {size:,} draws of a {component} result are reused in order.")
        self.verdicts.append(source.convergence.of(component))
        self.specification.setdefault(component, []).insert(0, dict(source.specification))
        learnt = int(source.details.get("hierarchy_last_year", 0))
        self.last_year_seen = max(self.last_year_seen, learnt)
        return source

    def _by_period(self, result: Projection, name: str, own: list[int]) -> np.ndarray:
        """(period, population, ..., draw). Observed values bridge to the first projected one."""
        future = result.trajectories[name].isel(population=own)
        future = future.sel(sex=SEXES) if "sex" in future.dims else future
        future = future.transpose(..., "draw", "year")
        years, values = future["year"].to_numpy(), future.to_numpy()
        if name in result.history and self.starts[0] < years[0]:
            labels = {dim: future[dim] for dim in future.dims[:-2]}
            past = result.history[name].sel(labels).sel(year=slice(self.starts[0], years[0] - 1))
            seen = past.transpose(*labels, "year").to_numpy()[..., None, :]
            seen = np.broadcast_to(seen, (*values.shape[:-1], seen.shape[-1]))
            years, values = np.append(past["year"], years), np.concatenate([seen, values], axis=-1)
        weights = _period_weights(
            years, self.starts, f"The {name} of {listing(future.population.data)}"
        )
        used = weights.any(axis=0)
        if not np.isfinite(values := values[..., used]).all():
            raise InputError(f"The {name} result has gaps between {self.starts[0]} and its future.")
        found = np.moveaxis(values @ weights[:, used].T.astype(np.float32), -1, 0)
        return found.take(np.arange(self.draws), axis=-1, mode="wrap")

    def _tfr(self, result: Projection, own: list[int], countries: list[int]) -> None:
        self.paths.tfr[:, countries] = self._by_period(result, "tfr", own)

    def _migration(self, result: Projection, own: list[int], countries: list[int]) -> None:
        counted = self.paths.counted[countries] = "migration_rate" not in result.trajectories
        name = "migration" if counted else "migration_rate"
        self.paths.migration[:, countries] = self._by_period(result, name, own)

    def _mortality(self, result: Projection, own: list[int], countries: list[int]) -> None:
        if absent := set(SEXES) - set(result.trajectories["sex"].to_numpy()):
            raise InputError(f"The mortality result lacks the sex {listing(absent)}.")
        names = [result.populations[i] for i in own]
        if "log_rate" in result.trajectories:
            for name, country in zip(names, countries, strict=True):
                self._death_rates(one_mortality(result, name), country)
            return
        self.paths.e0[:, countries] = self._by_period(result, "e0", own)
        uncertain = result.trajectories.sizes["draw"] > 1
        if "last_curve" not in result.details:  # imported e0 takes the curves of the estimates
            fit = default_model("mortality", True).fit(self.estimates.parts["mortality"], seed=0)
            result = fit.project(int(self.starts[0]) + STEP, draws=1)
            names = self.estimates.names[countries].tolist()
        curves = Curves(result.details)
        for name, country in zip(names, countries, strict=True):
            ratios = np.array([survival_table(curves, name, sex) for sex in SEXES])
            self.paths.tables[country] = grouped_survival(ratios, self.groups)
        if uncertain:
            # The age at which those who enter each group typically die on the way.
            ages = np.append([0, 2], STEP * np.arange(2, self.groups))
            loading = np.array([curves.of_sex("residual_loading", sex)[:, ages] for sex in SEXES])
            if self.paths.loading is None:
                self.paths.loading = np.zeros((len(self.paths.tables), *loading.shape), np.float32)
            self.paths.loading[countries] = loading

    def _death_rates(self, one: Projection, country: int) -> None:
        last = min(self.starts[-1] + STEP, one.trajectories["year"][-1].item())
        years = np.arange(self.starts[0], max(last, self.starts[-1] + STEP - 1) + 1)
        survival, weights = Survival(one, SEXES, years), _period_weights(years, self.starts, "")
        rows = np.arange(min(self.draws, one.trajectories.sizes["draw"]))
        blocks = np.split(rows, range(BLOCK, len(rows), BLOCK))
        ratios = np.concatenate([weights @ survival.ratios(each) for each in blocks], axis=1)
        ratios = np.moveaxis(ratios.take(np.arange(self.draws), axis=1, mode="wrap"), 2, 0)
        self.paths.own_survival[country] = grouped_survival(ratios, self.groups)
        self.paths.e0[:, country] = years_lived(ratios).sum(axis=-1)


def _period_weights(years: np.ndarray, starts: np.ndarray, what: str) -> np.ndarray:
    """(period, year), for five-year labels or single years. The very last half year may lack."""
    lag = years - starts[:, None]
    five = year_step(years) == STEP or (len(years) == 1 and lag[0, 0] in (TO_LABEL - 1, TO_LABEL))
    if five:
        weights = np.isin(lag, (TO_LABEL - 1, TO_LABEL)) * 1.0
    else:
        weights = np.where((lag >= 0) & (lag <= STEP), YEAR_WEIGHTS.take(lag, mode="clip"), 0)
        weights[-1, lag[-1] == STEP - 1] += YEAR_WEIGHTS[-1] * (STEP not in lag[-1])
    if not np.allclose(weights.sum(axis=1), 1):
        raise InputError(
            f"{what} is needed from {starts[0]} to {starts[-1] + STEP}, but is given for "
            f"{spans(years, STEP if five else 1)}."
        )
    return weights
