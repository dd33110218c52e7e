"""Yearly net migration as a Bayesian AR(1)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.grid import notes_of, with_dimensions
from bayesmort.data.migration import net_migration
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.model import Model
from bayesmort.inference.parameter_table import flat_draws
from bayesmort.inference.priors import Beta, Prior, about
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.dynamics.index_laws import AR1, Index
from bayesmort.models.dynamics.indexed_part import IndexedPart
from bayesmort.models.dynamics.joint_indices import IndexModel

_LEAST_YEARS = 10


@dataclass(frozen=True, kw_only=True)
class MigrationAR1(Model):
    """Yearly net migration as an AR(1) about an uncertain level, fitted to its last `window` years.

    `fit` takes the result of `read_migration` or `residual_migration`. Data with only a `rate` give
    a projection of `migration_rate`, per 1,000.

    Parameters
    ----------
    persistence : prior
        The prior of the autoregressive coefficient.
    window : int
        The most years to fit, counted back from the last.
    sampler : Sampler
        The settings for NUTS.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.MigrationAR1(persistence=bm.Beta(8, 2), window=25)
    >>> model.kind, model.name
    ('migration', 'ar1')
    """

    kind: ClassVar[str] = "migration"
    persistence: Prior = Beta(2, 2)
    window: int = 40
    sampler: Sampler = Sampler(draws=750, tune=300, target_accept=0.9)

    @property
    def name(self) -> str:
        return "ar1"

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        return {
            "persistence": str(self.persistence),
            "volatility": "LogNormal(log of the series' deviation, 1)",
        }

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data = with_dimensions(data, ("population", "year"))
        net = net_migration(data)
        if "draw" in net.dims:
            raise InputError("The AR(1) needs one past series of `migration` by year.")
        total = net.sum([dim for dim in ("sex", "age") if dim in net.dims], skipna=False)
        last = total["year"][-1].item()
        years = np.arange(max(total["year"][0].item(), last - self.window + 1), last + 1)
        return total.reindex(year=years).to_dataset(), notes_of(data)

    def _apart(self) -> tuple[str, ...]:
        return ("population",)

    def _part(self, data: xr.Dataset) -> Part:
        values = net_migration(data).to_numpy()[:, None, :, None].astype(float)
        if np.isfinite(values).sum() < _LEAST_YEARS or not (spread := float(np.nanstd(values))):
            raise InputError(
                f"The AR(1) needs at least {_LEAST_YEARS} years of migration that varies."
            )
        dynamics = AR1(persistence=self.persistence, volatility=about(spread, 1), transitory=False)
        labels = data["population"].to_numpy().tolist(), ["total"], data["year"].to_numpy()
        model = IndexModel(
            [Index("migration", 10 * spread)],
            [dynamics],
            *labels,
            values,
            np.zeros((*values.shape, 1)),
            accelerate=self.sampler.accelerate,
        )
        history = data.rename(rate="migration_rate") if "rate" in data else data
        return _MigrationPart(history=history, indices=model)


class _MigrationPart(IndexedPart):
    def plan(self) -> list[Run]:
        return [self.indices.run("migration", "migration")]

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        parameters = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        paths = self.indices.simulate(parameters, rng, len(years))[0][:, 0, :, 1:, 0]
        coords = {"population": self.history["population"], "year": years}
        name = "migration_rate" if "migration_rate" in self.history else "migration"
        return xr.Dataset({name: (("population", "draw", "year"), paths)}, coords)
