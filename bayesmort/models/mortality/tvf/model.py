"""The Bayesian TVF model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayesmort.demography.decomposition import TYPICAL_B, Decomposition, decompose, from_bands
from bayesmort.demography.engine import run_tvf
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.indices import check_indices, given_decomposition, has_indices
from bayesmort.demography.life_table import close_at
from bayesmort.demography.linear_difference import location
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Terms, flat_draws
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.dynamics.index_laws import (
    Curve,
    Dynamics,
    Index,
    LocalTrend,
    RandomWalk,
    Regression,
)
from bayesmort.models.dynamics.index_terms import index_terms
from bayesmort.models.dynamics.indexed_part import IndexedPart
from bayesmort.models.dynamics.joint_indices import IndexModel
from bayesmort.models.dynamics.sexes import has_both
from bayesmort.models.mortality.base import LEAST_YEARS, MortalityModel, rate_trajectories
from bayesmort.models.mortality.tvf.residual_by_age import (
    RESIDUAL_YEARS,
    ResidualModel,
    residual_terms,
)

# Adult mortality rises about 10% a year of age, so a shift of ten years is a fall of 1 in its log.
INDICES = (Index("k", -1 / TYPICAL_B), Index("S", 10), Index("g", 0.5, trending=False))
# S lies near 105, where deaths are few. A wandering S is sampled as the shift at this age.
_PIVOT_AGE = 80


@dataclass(frozen=True, kw_only=True)
class TVF(MortalityModel):
    """Ishii's tangent vector field model, with Bayesian dynamics for its indices k, S and g.

    `pool` fits all populations as one hierarchy; without it each is fitted alone. The sexes of a
    population are always fitted together. `residual` adds the age-specific process, and
    `heavy_tails` lets a year's transitory shock be extreme. `priors` replaces any other prior, by
    its printed name.

    `fit` takes mortality data, or indices such as those of `estimate_indices`.
    """

    k: Dynamics = LocalTrend()
    S: Dynamics = LocalTrend()
    g: Dynamics = LocalTrend()
    pool: bool = True
    residual: bool = True
    heavy_tails: bool = True
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    sampler: Sampler = Sampler(draws=800, tune=200, target_accept=0.8)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, barred in (("k", Regression), ("S", Curve), ("g", Curve)):
            chosen = getattr(self, name)
            if not isinstance(chosen, Dynamics) or isinstance(chosen, barred):
                raise InputError(
                    f"{name} cannot follow {type(chosen).__name__}. Choose LocalTrend(), "
                    "RandomWalk(), AR1(), Curve() for k, or Regression() for S and g."
                )
        terms = {k: v for each in self._terms() for k, v in each.terms.items()}
        own = {
            name
            for each, index in zip((self.k, self.S, self.g), INDICES, strict=True)
            for name in each.priors(index)
        }
        Terms({k: v for k, v in terms.items() if k not in own}, {}).check_replacements(self.priors)

    @property
    def name(self) -> str:
        return "tvf"

    def _terms(self, data: xr.Dataset | None = None) -> list[Terms]:
        """Each run's terms with their default priors: those for data like these, or else all."""
        both = data is None or has_both(data["sex"].to_numpy().tolist())
        pooled = self.pool and (data is None or data.sizes["population"] > 1)
        indices = index_terms(INDICES, (self.k, self.S, self.g), both, pooled, self.heavy_tails)
        return [indices] + [residual_terms(both)] * (self.residual and not has_indices(data))

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        described = (each.with_priors(self.priors).describe() for each in self._terms(data))
        return {name: prior for each in described for name, prior in each.items()}

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        if not has_indices(data):
            data, notes = super()._prepare(data)
        else:
            data, notes = check_indices(data, LEAST_YEARS, self.shocks)
            notes.append(
                "Given indices carry no residual by age, so intervals for single ages are too "
                "narrow."
            )
        if data.sizes["sex"] == 2 and not has_both(data["sex"].to_numpy().tolist()):
            raise InputError("Fit 'total' alone or with both sexes, not with one of them.")
        if data.sizes["sex"] == 3:
            notes.append("'total' is not fitted: it follows the mean of the sexes' changes.")
        return data, notes

    def _apart(self) -> tuple[str, ...]:
        return () if self.pool else ("population",)

    def _part(self, data: xr.Dataset) -> Part:
        if has_indices(data):
            parts, history = given_decomposition(data, self.shocks)
            notes = []
        else:
            counts, history = self._counts(data)
            parts, notes = decompose(counts), counts.notes
            for i, index in enumerate(INDICES):
                history[index.name] = counts.labelled(parts.indices[..., i], year=counts.years)
        part = TVFPart(
            history=history, notes=notes, parts=parts, indices=self._index_model(parts, history)
        )
        if self.residual and parts.residual is not None and parts.residual_noise is not None:
            recent = np.s_[:, :, -RESIDUAL_YEARS:]
            part.residual = ResidualModel(
                part.indices.populations,
                part.indices.sexes,
                parts.residual[recent],
                parts.residual_noise[recent],
                self.priors,
            )
        return part

    def _index_model(self, parts: Decomposition, history: xr.Dataset) -> IndexModel:
        sexes = history["sex"].to_numpy().tolist()
        frame = _Frame.of(parts, self.S)
        return IndexModel(
            INDICES,
            (self.k, self.S, self.g),
            history["population"].to_numpy().tolist(),
            sexes,
            history["year"].to_numpy(),
            np.einsum("psij,pstj->psti", frame.matrix, parts.indices - frame.origin[:, :, None]),
            np.einsum("psij,pstjk,pslk->pstil", frame.matrix, parts.index_noise, frame.matrix),
            self.heavy_tails,
            priors=self.priors,
        )


@dataclass(frozen=True)
class _Frame:
    """The sampled coordinates are `matrix` times the indices' departure from `origin`."""

    origin: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, parts: Decomposition, dynamics_of_S: Dynamics) -> "_Frame":
        origin = np.zeros((*parts.a.shape[:2], 3))
        origin[..., 1] = [location(a) for a in parts.a]
        matrix = np.tile(np.eye(3), (*origin.shape[:2], 1, 1))
        if isinstance(dynamics_of_S, LocalTrend | RandomWalk):
            matrix[..., 1, 2] = _PIVOT_AGE - origin[..., 1]
        return cls(origin, matrix)


@dataclass(kw_only=True)
class TVFPart(IndexedPart):
    parts: Decomposition
    residual: ResidualModel | None = None

    def plan(self) -> list[Run]:
        # Pooled data fix products of scales far better than their factors, which leaves ridges.
        pooled = len(self.indices.populations) > 1
        models = {
            ("indices", "the indices"): self.indices,
            ("residual", "the residual by age"): self.residual,
        }
        return [
            Run(*names, model.pymc_model, model.terms.label, whiten=pooled)
            for names, model in models.items()
            if model is not None
        ]

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        parameters = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        index_rng, residual_rng = rng.spawn(2)
        lasting, passing = self.indices.simulate(parameters, index_rng, len(years))
        residual = (
            self.residual.simulate(parameters, residual_rng, len(years)) if self.residual else None
        )
        frame = _Frame.of(self.parts, self.indices.dynamics[1])
        log_rate = np.empty((*passing.shape[:-1], OPEN_AGE + 1), np.float32)
        indices, bounded = np.empty(passing.shape), np.empty(passing.shape[:3], bool)
        for at in np.ndindex(log_rate.shape[:2]):
            back = np.linalg.inv(frame.matrix[at]).T
            # From the baseline to the lasting part of the last year, and on from there.
            path = frame.origin[at] + np.pad(lasting[at], ((0, 0), (1, 0), (0, 0))) @ back
            sides = np.pad(passing[at], ((0, 0), (1, 0), (0, 0))) @ back
            curves, _, bounded[at] = run_tvf(self.parts.a[at], self.parts.b[at], path, sides)
            curves = curves[:, 1:]
            if residual is not None and self.parts.beyond_indices is not None:
                # Future changes that k, S and g would absorb are theirs, and must not count twice.
                now, later = residual[at][:, :1], residual[at][:, 1:]
                bands = now + (later - now) @ self.parts.beyond_indices[at].T
                curves += from_bands(bands.astype(np.float32))
            log_rate[at] = close_at(curves, OPEN_AGE)
            indices[at] = path[:, 2:] + sides[:, 1:]
        named = {index.name: indices[..., i] for i, index in enumerate(INDICES)}
        return rate_trajectories(
            log_rate, self.history, years, 0, **named, bounded=bounded.astype(np.int8)
        )

    def _yearly_terms(self, p: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        residual = self.residual.log_likelihoods(p) if self.residual else []
        return super()._yearly_terms(p) + residual
