"""The Bayesian TVF model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayesmort.demography.decomposition import TYPICAL_B, Decomposition, decompose, from_bands
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.indices import check_indices, given_decomposition, has_indices
from bayesmort.demography.life_table import close_at
from bayesmort.errors import InputError, spans
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Terms, flat_draws
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.dynamics.drivers import Drivers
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
from bayesmort.models.mortality.base import (
    COVID_YEARS,
    LEAST_YEARS,
    MortalityModel,
    rate_trajectories,
    whole_years,
)
from bayesmort.models.mortality.tvf.limits import (
    short_of_folding,
    with_g_limited,
    with_pace_limited,
    with_rates_rising,
    with_residual_limited,
    with_womens_lead_kept,
)
from bayesmort.models.mortality.tvf.pandemics import future_pandemics
from bayesmort.models.mortality.tvf.residual_by_age import (
    RESIDUAL_YEARS,
    ResidualModel,
    residual_terms,
)

# Adult mortality rises about 10% a year of age, so a shift of ten years is a fall of 1 in its log.
INDICES = (
    Index("k", -1 / TYPICAL_B, pace=0.02, drivable=True),
    Index("S", 10, drivable=True),
    Index("g", 0.5, trending=False, drivable=True),
)
_UNITS = np.array([index.unit for index in INDICES[:2]])
# S lies near 105, where deaths are few. A wandering S is sampled as the shift at this age.
_PIVOT_AGE = 80


@dataclass(frozen=True, kw_only=True)
class TVF(MortalityModel):
    """Ishii's tangent vector field model, with Bayesian dynamics for its indices k, S and g.

    `fit` takes mortality data, or indices such as those of `estimate_indices`.

    Parameters
    ----------
    k, S, g : LocalTrend, RandomWalk, AR1 or Curve
        The dynamics of each index. S and g may also be a `Regression` on k.
    pool : bool
        Fit all populations as one hierarchy; without it each is fitted alone. The sexes of a
        population are always fitted together.
    residual : bool
        Add the age-specific process.
    heavy_tails : bool
        Let a year's transitory shock be extreme.
    pandemic : sequence of int
        In each of these years that the data reach, and in the rest of them, mortality is expected
        to have a large shock, which then fades.
    future_shocks : bool
        Add pandemics like those of the last century to the projection, as capital figures need.
    soft_limits : bool
        Keep the curves of the far future plausible: see docs/models.md.
    window : int or None
        The most years to fit, counted back from the last. None fits all.
    shocks : sequence of int
        Years, such as 2020 to 2022, that are shown but not fitted.
    priors : mapping
        Replacements for priors, by their printed names: see `describe_priors`.
    sampler : Sampler
        The settings for NUTS.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.TVF(k=bm.RandomWalk(drift=bm.Normal(-1, 0.25)), future_shocks=True)
    >>> "Normal(-1, 0.25)" in model.describe_priors().values()
    True
    """

    k: Dynamics = LocalTrend()
    S: Dynamics = LocalTrend()
    g: Dynamics = LocalTrend()
    pool: bool = True
    residual: bool = True
    heavy_tails: bool = True
    pandemic: Sequence[int] = COVID_YEARS
    future_shocks: bool = False
    soft_limits: bool = True
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    sampler: Sampler = Sampler(draws=800, tune=200, target_accept=0.8)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "pandemic", whole_years("A pandemic year", self.pandemic))
        for name, barred in (("k", Regression), ("S", Curve), ("g", Curve)):
            chosen = getattr(self, name)
            is_barred = isinstance(chosen, barred) and not chosen._is_driven
            if not isinstance(chosen, Dynamics) or is_barred:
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
        pandemic = data is None or bool(self._pandemic_in(data))
        dynamics = (self.k, self.S, self.g)
        indices = index_terms(INDICES, dynamics, both, pooled, self.heavy_tails, pandemic)
        return [indices] + [residual_terms(both, pandemic)] * (
            self.residual and not has_indices(data)
        )

    def _pandemic_in(self, data: xr.Dataset) -> Sequence[int]:
        """All its years if any is fitted. Data that end before it know nothing of it."""
        fitted = np.setdiff1d(data["year"], self.shocks)
        return self.pandemic if np.isin(self.pandemic, fitted).any() else ()

    def _covid_notes(self, data: xr.Dataset) -> list[str]:
        if not self._pandemic_in(data):
            return super()._covid_notes(data)
        return [
            f"{spans(self.pandemic)} are taken to hold a pandemic: a shock with its own age "
            "pattern, which fades at an estimated rate and says little about the trend."
        ]

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        described = (each.with_priors(self.priors).describe() for each in self._terms(data))
        priors = {name: prior for each in described for name, prior in each.items()}
        if data is None:
            return priors
        return priors | Drivers(INDICES, (self.k, self.S, self.g), data["year"].to_numpy()).priors()

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        if not has_indices(data):
            data, notes = super()._prepare(data)
        else:
            data, notes = check_indices(data, LEAST_YEARS, self.shocks)
            notes += self._covid_notes(data)
            notes.append(
                "Given indices carry no residual by age, so intervals for single ages are too "
                "narrow."
            )
        if self.future_shocks:
            notes.append("The future holds pandemics like the four of the last century.")
        if data.sizes["sex"] == 2 and not has_both(data["sex"].to_numpy().tolist()):
            raise InputError("Fit 'total' alone or with both sexes, not with one of them.")
        if data.sizes["sex"] == 3:
            notes.append("'total' is not fitted: it follows the mean of the sexes' changes.")
        return data, notes

    def _apart(self) -> tuple[str, ...]:
        return () if self.pool else ("population",)

    def _part(self, data: xr.Dataset) -> Part:
        pivot = _PIVOT_AGE if _wanders(self.S) else None
        if has_indices(data):
            parts, history = given_decomposition(data, self.shocks, pivot)
            notes = []
        else:
            counts, history = self._counts(data)
            parts, notes = decompose(counts, pivot), counts.notes
            for i, index in enumerate(INDICES):
                history[index.name] = counts.labelled(parts.indices[..., i], year=counts.years)
        labels = history["population"].to_numpy().tolist(), history["sex"].to_numpy().tolist()
        years, pandemic = history["year"].to_numpy(), self._pandemic_in(data)
        indices = IndexModel(
            INDICES,
            (self.k, self.S, self.g),
            *labels,
            years,
            parts.moves,
            parts.move_noise,
            self.heavy_tails,
            self.priors,
            pandemic,
            accelerate=self.sampler.accelerate,
        )
        part = TVFPart(
            history=history,
            notes=notes + indices.drivers.checked(),
            parts=parts,
            indices=indices,
            future_shocks=self.future_shocks,
            soft_limits=self.soft_limits,
        )
        if self.residual and parts.residual is not None:
            assert parts.residual_noise is not None and parts.beyond_indices is not None
            part.residual = ResidualModel(
                *labels,
                years[-RESIDUAL_YEARS:],
                parts.residual[:, :, -RESIDUAL_YEARS:],
                parts.residual_noise[:, :, -RESIDUAL_YEARS:],
                self.priors,
                pandemic,
                parts.beyond_indices.mean(axis=(0, 1)),
                accelerate=self.sampler.accelerate,
            )
        return part


def _wanders(dynamics: Dynamics) -> bool:
    return isinstance(dynamics, LocalTrend | RandomWalk)


@dataclass(kw_only=True)
class TVFPart(IndexedPart):
    parts: Decomposition
    residual: ResidualModel | None = None
    future_shocks: bool = False
    soft_limits: bool = True

    def _moves(
        self, p: Mapping[str, np.ndarray], rng: np.random.Generator, ahead: int
    ) -> np.ndarray:
        """From the baseline to each future year, (population, sex, draw, year, index)."""
        index_rng, pandemic_rng = rng.spawn(2)
        lasting, passing = self.indices.simulate(p, index_rng, ahead)
        k, S, g = (self.soft_limits and _wanders(each) for each in self.indices.dynamics)
        if g:
            lasting = with_g_limited(lasting)
        if k and S:
            lasting = with_pace_limited(lasting, _UNITS)
            lasting = with_womens_lead_kept(lasting, self.parts, list(self.indices.sexes))
        moves = lasting[..., 1:, :] + passing
        if self.future_shocks:
            rise = future_pandemics(pandemic_rng, len(moves), moves.shape[2], ahead)
            moves[..., :2] -= rise[:, None] * _UNITS
        return short_of_folding(moves, self.parts) if g else moves

    def plan(self) -> list[Run]:
        # Pooled data fix products of scales far better than their factors, which leaves ridges.
        pooled = len(self.indices.populations) > 1
        models = {
            ("indices", "the indices"): self.indices,
            ("residual", "the residual by age"): self.residual,
        }
        return [
            model.run(*names, whiten=pooled) for names, model in models.items() if model is not None
        ]

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        parameters = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        index_rng, residual_rng = rng.spawn(2)
        moves = self._moves(parameters, index_rng, len(years))
        residual = (
            self.residual.simulate(parameters, residual_rng, len(years)) if self.residual else None
        )
        log_rate = np.empty((*moves.shape[:-1], OPEN_AGE + 1), np.float32)
        indices, bounded = np.empty(moves.shape), np.empty(moves.shape[:3], np.int8)
        for at in np.ndindex(moves.shape[:2]):
            baseline = self.parts.baseline(at)
            curves, held = baseline.curves(moves[at])
            if residual is not None:
                bands = residual[at][:, 1:]
                if self.soft_limits:
                    bands = with_rates_rising(with_residual_limited(bands), curves)
                curves += from_bands(bands.astype(np.float32))
            log_rate[at] = close_at(curves, OPEN_AGE)
            indices[at], bounded[at] = baseline.indices(moves[at]), held.any(axis=-1)
        named = {index.name: indices[..., i] for i, index in enumerate(INDICES)}
        return rate_trajectories(log_rate, self.history, years, 0, **named, bounded=bounded)

    def _yearly_terms(self, p: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        residual = self.residual.log_likelihoods(p) if self.residual else []
        return super()._yearly_terms(p) + residual
