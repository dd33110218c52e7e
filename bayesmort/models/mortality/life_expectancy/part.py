"""A fitted hierarchy of life expectancy, in either variant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.stats import norm

from bayesmort.demography.observed_curves import Observed
from bayesmort.inference.parameter_table import Term
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.part import HierarchyPart
from bayesmort.models.hierarchy.placing import with_the_rest
from bayesmort.models.hierarchy.shocks import Streams, shock_correlation
from bayesmort.models.mortality.life_expectancy import double_logistic, gains, un_gap
from bayesmort.models.mortality.life_expectancy.double_logistic import DoubleLogistic
from bayesmort.models.mortality.life_expectancy.series import PERIOD, Series
from bayesmort.models.mortality.life_expectancy.yearly import by_sex_and_year

Draws = Mapping[str, np.ndarray]


@dataclass(kw_only=True)
class E0Part(HierarchyPart):
    """`age_patterns` is what rates by age are made from. `estimated` names `estimate`'s result."""

    estimated: ClassVar[str]
    series: Series
    source: Observed
    age_patterns: xr.Dataset = field(default_factory=xr.Dataset)

    @staticmethod
    def terms(both_sexes: bool) -> dict[str, Term]:
        raise NotImplementedError

    @property
    def informing(self) -> Series:
        return self.series

    @cached_property
    def start(self) -> Series:
        """The series as projections start from it."""
        return self.series

    def runs_for(self, priors: Mapping[str, Prior]) -> list[Run]:
        raise NotImplementedError

    def estimate(self) -> xr.Dataset:
        """What a hierarchy has beside its draws."""
        raise NotImplementedError

    def with_every_population(self, seed: int) -> xr.Dataset:
        return self.joined

    def _paths(self, p: Draws, streams: Streams, steps: int) -> tuple[Any, Any, Any]:
        """The paths, their first scale and a crisis's persistence, for `by_sex_and_year`."""
        raise NotImplementedError

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        series, p = self.start, {name: v[rows].astype(float) for name, v in self._flat.items()}
        streams = Streams(int(rng.integers(2**63)), series.populations, series.regions, len(rows))
        steps = int(np.ceil((years[-1] - series.periods.middle.min()) / PERIOD))
        e0 = by_sex_and_year(series, *self._paths(p, streams, steps), streams, years)
        coords = {**self.history["population"].coords, "sex": series.sexes, "year": years}
        return xr.Dataset({"e0": (("population", "sex", "draw", "year"), e0)}, coords)

    def details(self) -> xr.Dataset:
        return self.estimates.merge(self.age_patterns)

    def _by_step(self, **values: np.ndarray) -> xr.Dataset:
        """Steps are labelled by how many periods they end before the last one's end."""
        count = self.series.periods.observed.shape[1]
        dims = ("draw", "population", "periods_back")
        return xr.Dataset(
            {name: (dims[-v.ndim :], v) for name, v in values.items()},
            {"population": self.series.populations, "periods_back": np.arange(count)[::-1]},
        )


class DefaultPart(E0Part):
    estimated = "shock_share"

    @staticmethod
    def terms(both_sexes: bool) -> dict[str, Term]:
        return gains.Level.default_terms() | (gains.Gap.default_terms() if both_sexes else {})

    @cached_property
    def start(self) -> Series:
        return replace(self.series, skips_crises=True) if self.series.step == 1 else self.series

    def _processes(self, priors: Mapping[str, Prior]) -> list[gains.Process]:
        periods = self.series.periods
        return [gains.Level(periods, priors), gains.Gap(periods, priors)][: len(self.series.sexes)]

    def runs_for(self, priors: Mapping[str, Prior]) -> list[Run]:
        return [each.run(self.series.populations) for each in self._processes(priors)]

    def estimate(self) -> xr.Dataset:
        p, processes = {k: v.mean(axis=0)[None] for k, v in self._flat.items()}, self._processes({})
        middle = self.series.periods.middle
        together = np.abs(middle - np.median(middle)) < PERIOD / 2
        z = np.array([each.scores(p)[0][0, together] for each in processes])
        shares = shock_correlation(z, self.series.regions[together])
        coords = {"process": [each.name for each in processes], "source": ["world", "region"]}
        return xr.Dataset({self.estimated: (tuple(coords), shares)}, coords)

    def _paths(self, p: Draws, streams: Streams, steps: int) -> tuple[Any, Any, Any]:
        calm = self.start.periods
        shares = self.estimates[self.estimated].to_numpy()[: len(self.series.sexes)]
        z = streams.shocks(calm.middle // PERIOD, steps, shares)
        return *gains.simulate(self.series.periods, calm, p, z), p["crisis_persistence"]

    def observed(self) -> xr.Dataset:
        return self._by_step(**{each.name: each.observed for each in self._processes({})})

    def log_likelihood(self, p: Draws) -> xr.Dataset:
        return self._by_step(**{each.name: each.scores(p)[1] for each in self._processes({})})

    def replicated(self, p: Draws, rng: np.random.Generator) -> xr.Dataset:
        return self._by_step(**{each.name: each.replicated(p, rng) for each in self._processes({})})


class UNPart(E0Part):
    estimated = "gap_estimate"
    # How a last year's distance from its period fades. bayesLife has none; this is the default's.
    _PERSISTENCE: ClassVar[float] = 0.25

    @staticmethod
    def terms(both_sexes: bool) -> dict[str, Term]:
        return double_logistic.curve_terms()

    @property
    def informing(self) -> Series:
        chosen = ~np.isin(self.series.codes, double_logistic.HIV_COUNTRIES)
        return self.series.take(chosen) if chosen.any() else self.series

    def runs_for(self, priors: Mapping[str, Prior]) -> list[Run]:
        return [DoubleLogistic(self.informing, priors).run()]

    def estimate(self) -> xr.Dataset:
        if not self.series.both_sexes:
            return xr.Dataset()
        values = un_gap.maximum_likelihood(self.informing.periods)
        return xr.Dataset({self.estimated: ("gap_term", values)}, {"gap_term": list(un_gap.TERMS)})

    def with_every_population(self, seed: int) -> xr.Dataset:
        streams = Streams(seed, self.series.populations, self.series.regions, 0)

        def place(world: xr.Dataset, at: np.ndarray) -> xr.Dataset:
            one = DoubleLogistic(self.series.take(at), {})
            return one.given_world(world, streams.own(at.item(), "placing"))

        return with_the_rest(self.joined, self.series.populations, place)

    def _paths(self, p: Draws, streams: Streams, steps: int) -> tuple[Any, Any, Any]:
        periods, p = self.series.periods, {**p, "omega": p["omega"][:, None]}
        z = streams.shocks(periods.middle // PERIOD, steps, np.zeros((2, 2)))
        female, gap = np.empty((2, steps + 1, *z.shape[2:]))
        female[0], gap[:] = periods.female[:, -1], periods.gap[:, -1]
        for t in range(steps):
            mean, sd = double_logistic.step_law(p, female[t])
            female[t + 1] = female[t] + mean + sd * z[t, 0]
            if self.series.both_sexes:
                values = self.estimates[self.estimated].to_numpy()
                gap[t + 1] = un_gap.next_gap(values, periods, gap[t], female[t + 1], z[t, 1])
        scale = double_logistic.step_law(p, female[0])[1]
        paths = np.stack([female - gap / 2, gap], axis=1)
        return paths, np.stack([scale, scale / 2]), np.full(streams.draws, self._PERSISTENCE)

    def _law(self, p: Draws) -> tuple[np.ndarray, np.ndarray]:
        by_step = {name: p[name][..., None] for name in double_logistic.CURVE}
        e0 = DoubleLogistic(self.series, {}).steps[0]
        return double_logistic.step_law(by_step | {"omega": p["omega"][:, None, None]}, e0)

    def observed(self) -> xr.Dataset:
        return self._by_step(gain=DoubleLogistic(self.series, {}).steps[1])

    def log_likelihood(self, p: Draws) -> xr.Dataset:
        return self._by_step(gain=norm.logpdf(self.observed()["gain"].to_numpy(), *self._law(p)))

    def replicated(self, p: Draws, rng: np.random.Generator) -> xr.Dataset:
        mean, sd = self._law(p)
        return self._by_step(gain=mean + sd * rng.standard_normal(mean.shape))
