"""A fitted hierarchy of migration, in either variant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from bayesmort.models.hierarchy.part import HierarchyPart
from bayesmort.models.hierarchy.placing import with_the_rest
from bayesmort.models.hierarchy.shocks import Streams, shock_correlation
from bayesmort.models.migration.autoregression import Autoregression
from bayesmort.models.migration.levels import Levels
from bayesmort.models.migration.rates import PERIOD, Rates
from bayesmort.models.migration.yearly import by_year

Draws = Mapping[str, np.ndarray]


@dataclass(kw_only=True)
class MigrationPart(HierarchyPart):
    rates: Rates

    @property
    def process(self) -> Any:
        raise NotImplementedError

    def estimate(self) -> xr.Dataset:
        """What a hierarchy has beside its draws."""
        return xr.Dataset()

    def with_every_population(self, seed: int) -> xr.Dataset:
        return self.joined

    def _paths(self, p: Draws, streams: Streams, steps: int) -> np.ndarray:
        """Rates (population, draw, year)."""
        raise NotImplementedError

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        rates, p = self.rates, {name: v[rows].astype(float) for name, v in self._flat.items()}
        streams = Streams(int(rng.integers(2**63)), rates.populations, rates.regions, len(rows))
        paths = self._paths(p, streams, len(years)).astype(np.float32)
        coords = {**self.history["population"].coords, "year": years}
        return xr.Dataset({"migration_rate": (("population", "draw", "year"), paths)}, coords)

    def details(self) -> xr.Dataset:
        return self.estimates

    @property
    def _stepped_years(self) -> np.ndarray:
        return self.rates.years[1:]

    def _by_step(self, values: np.ndarray) -> xr.Dataset:
        coords = {"population": self.rates.populations, "year": self._stepped_years}
        return xr.Dataset({"migration_rate": (("draw", *coords)[-values.ndim :], values)}, coords)

    def observed(self) -> xr.Dataset:
        return self._by_step(self.process.observed)

    def log_likelihood(self, p: Draws) -> xr.Dataset:
        centre, scale, nu = self.process.past_laws(p)
        return self._by_step(stats.t.logpdf(self.process.observed, nu, centre, scale))

    def replicated(self, p: Draws, rng: np.random.Generator) -> xr.Dataset:
        centre, scale, nu = self.process.past_laws(p)
        heavy = np.isfinite(nu).all()
        errors = rng.standard_t(nu, centre.shape) if heavy else rng.standard_normal(centre.shape)
        return self._by_step(centre + scale * errors)


class DefaultPart(MigrationPart):
    @property
    def process(self) -> Levels:
        return Levels(self.rates.periods)

    @property
    def _stepped_years(self) -> np.ndarray:
        return self.rates.periods.years[1:]

    def estimate(self) -> xr.Dataset:
        mean = {name: values.mean(axis=0)[None] for name, values in self._flat.items()}
        centre, scale, _ = self.process.past_laws(mean)
        shares = shock_correlation((self.process.observed - centre) / scale, self.rates.regions)
        return xr.Dataset(
            {"shock_share": ("source", shares[0]), "extreme": ("bound", self.process.extremes())},
            {"source": ["world", "region"], "bound": ["lowest", "highest", "for its size"]},
        )

    def _paths(self, p: Draws, streams: Streams, steps: int) -> np.ndarray:
        rates, count = self.rates, -(-steps * self.rates.step // PERIOD)
        first = np.full(len(rates.rate), rates.periods.years[-1] // PERIOD)
        errors = streams.shocks(first, count, self.estimates["shock_share"].to_numpy()[None])[:, 0]
        for i in range(len(first)):
            spread = streams.own(i, "tails").chisquare(p["nu"], errors.shape[:2])
            errors[..., i] /= np.sqrt(spread / p["nu"])
        # Under a borrowed hierarchy, the record may be a population's own.
        known = np.stack([self.estimates["extreme"], self.process.extremes()])
        extremes = np.append(known[:, 0].min(), known[:, 1:].max(axis=0))
        paths = self.process.simulate(p, errors, extremes).T
        if rates.step == PERIOD:
            return paths
        years = [by_year(rates.filled[i], v, streams.own(i, "yearly")) for i, v in enumerate(paths)]
        return np.array(years)[..., :steps]


class UNPart(MigrationPart):
    @property
    def process(self) -> Autoregression:
        return Autoregression(self.rates)

    def with_every_population(self, seed: int) -> xr.Dataset:
        streams = Streams(seed, self.rates.populations, self.rates.regions, 0)

        def place(world: xr.Dataset, at: np.ndarray) -> xr.Dataset:
            one = Autoregression(self.rates.take(at))
            return one.given_world(world, streams.own(at.item(), "placing"))

        joined = with_the_rest(self.joined, self.rates.populations, place)
        return self.process.with_means(joined, np.random.default_rng(seed))

    def _paths(self, p: Draws, streams: Streams, steps: int) -> np.ndarray:
        first = np.zeros(len(self.rates.rate), int)
        return self.process.simulate(p, streams.shocks(first, steps, np.zeros((1, 2)))[:, 0]).T
