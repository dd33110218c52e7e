"""A fitted fertility hierarchy: its trajectories, decline curves and checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import stats

from bayesmort.demography.transition import NOWHERE
from bayesmort.models.fertility.decline import variant_of
from bayesmort.models.fertility.series import DeclineSteps, Series
from bayesmort.models.fertility.trajectories import Phases
from bayesmort.models.hierarchy.part import HierarchyPart
from bayesmort.projection.summary import interval_columns, quantiles

_CURVE_LEVELS = np.round(np.arange(1, 8.81, 0.2), 1)


@dataclass(kw_only=True)
class FertilityPart(HierarchyPart):
    """`estimates` holds what is not sampled: `un2010`'s ρ and s, and the shocks' correlation."""

    series: Series

    def only(self, populations: Sequence[str]) -> "FertilityPart":
        kept = np.isin(self.series.populations, populations)
        history, joined = (each.isel(population=kept) for each in (self.history, self.joined))
        return replace(self, history=history, joined=joined, series=self.series.take(kept))

    def phases(self, rows: np.ndarray | None) -> Phases:
        """For these rows of the posterior or, given None, for its mean."""
        p = {
            name: v.mean(axis=0)[None] if rows is None else v[rows]
            for name, v in self._flat.items()
        }
        return self._phases_of(p)

    def _phases_of(self, sampled: Mapping[str, np.ndarray]) -> Phases:
        p = dict(sampled)
        for name in set(self.estimates) - {"shock_share"}:
            p[str(name)] = np.full(len(p["chi"]), self.estimates[name].item())
        regions = self.joined["region"].to_numpy().tolist() if "region" in self.joined.dims else []
        return Phases(self.series, p, regions, variant_of(self.joined))

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        shares = (
            self.estimates["shock_share"].to_numpy()
            if "shock_share" in self.estimates
            else np.zeros((2, 2))
        )
        tfr = self.phases(rows).simulate(rng, len(years), shares)
        coords = {**self.history["population"].coords, "year": years}
        return xr.Dataset({"tfr": (("population", "draw", "year"), tfr.swapaxes(0, 1))}, coords)

    def _by_step(self, values: np.ndarray) -> xr.Dataset:
        """(year, [draw,] population), named by the year in which a step ends."""
        dims = ("year", *["draw"] * (values.ndim == 3), "population")
        coords = {"year": self.series.years[1:], "population": self.series.populations}
        return xr.Dataset({"change_in_tfr": (dims, values)}, coords)

    def observed(self) -> xr.Dataset:
        changes = np.diff(self.series.tfr)
        explained = np.full(changes.shape, np.nan)
        # `un2010` estimates Phase III outside the sampler, so it is no part of the likelihood.
        recovery = [self.series.recovery_steps()] * (variant_of(self.joined) != "un2010")
        for c, t, _ in (self.series.decline_steps(), *recovery):
            explained[c, t] = changes[c, t]
        return self._by_step(explained.T)

    def log_likelihood(self, p: Mapping[str, np.ndarray]) -> xr.Dataset:
        mean, sd, nu = self._phases_of(p).past_laws()
        return self._by_step(stats.t.logpdf(np.diff(self.series.tfr).T[:, None], nu, mean, sd))

    def replicated(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        mean, sd, nu = self._phases_of(p).past_laws()
        shocks, heavy = rng.standard_normal(nu.shape), np.isfinite(nu)
        shocks[heavy] = rng.standard_t(nu[heavy])
        return self._by_step(mean + sd * shocks)

    def details(self) -> xr.Dataset:
        """Phases, and each population's decline curve with the falls that were observed."""
        series, columns = self.series, interval_columns([80, 95])
        phases = self.phases(np.linspace(0, len(self._flat["chi"]) - 1, 400).astype(int))
        curve = np.stack(
            [quantiles(phases.fall(f), 0, list(columns.values())) for f in _CURVE_LEVELS], axis=1
        )
        c, t, table = series.decline_steps()
        observed = np.full(series.tfr.shape, np.nan)
        observed[c, t] = -DeclineSteps(*table.T).change
        starts = {
            f"phase{phase}_start": ("population", np.where(at == NOWHERE, np.nan, series.years[at]))
            for phase, at in ((2, series.decline), (3, series.recovery))
        }
        return (
            self.estimates.assign(starts)
            .assign(
                un_region=("population", series.regions),
                decrement=(("population", "tfr_level", "statistic"), curve),
                observed_decrement=(("population", "year"), observed),
            )
            .assign_coords(
                population=series.populations,
                year=series.years,
                tfr_level=_CURVE_LEVELS,
                statistic=list(columns),
            )
        )
