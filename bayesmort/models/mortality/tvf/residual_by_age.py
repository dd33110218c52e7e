"""What the indices leave unexplained in each age band, as a process with its own uncertainty.

Three indices cannot carry the uncertainty of single ages. Each band's residual is a random walk
with a drift that fades; the gap between the sexes' residuals is stationary.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesmort.demography.decomposition import BAND_CENTRES, BAND_STARTS
from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Beta, Normal, Prior, about
from bayesmort.inference.settings import Run
from bayesmort.models.dynamics import sexes as by_sex
from bayesmort.models.dynamics.episode import FADING, Episode
from bayesmort.models.dynamics.panel import Observations, Panel
from bayesmort.models.dynamics.pointwise import yearly_log_likelihood
from bayesmort.models.dynamics.processes import Drifting, Reverting, Swinging, Walk

# Older residuals say little about the next ones, and the cost grows with the cube of the years.
RESIDUAL_YEARS = 32
# Years of age over which the residual's shocks lose most of their correlation.
_AGE_REACH = 8.0
_FROM_MIDDLE_AGE = (BAND_CENTRES - 50) / 50
# Epidemics of drugs, violence and AIDS come and go at these ages.
_YOUNG_ADULTS = np.exp(-(((BAND_CENTRES - 32) / 15) ** 2))


def residual_terms(both_sexes: bool, pandemic: bool) -> Terms:
    terms = {
        "residual_volatility": Term(about(0.01, 0.7)),
        "residual_drift_volatility": Term(about(0.005, 0.5)),
        "residual_drift_persistence": Term(Beta(27, 3)),
        "residual_transitory": Term(about(0.008, 0.7)),
        "residual_age_slope": Term(Normal(-1, 0.3)),
        "residual_young_adults": Term(Normal(0.3, 0.2)),
        "residual_band_scale": Term(about(1, 0.25), "band"),
    }
    if pandemic:
        terms["residual_pandemic_size"] = Term(about(0.025, 0.6))
        terms["residual_pandemic_persistence"] = Term(FADING)
    if both_sexes:
        terms["residual_gap_swing"] = Term(about(0.005, 0.5))
        terms["residual_gap_volatility"] = Term(about(0.007, 0.7))
        terms["residual_gap_persistence"] = Term(Beta(27, 3))
    return Terms(terms, {"band": BAND_STARTS.tolist()})


@dataclass(frozen=True)
class ResidualModel:
    """`values` and their sampling variance `noise` are (population, sex, year, band).

    `beyond_indices` (band, band) leaves of a pattern by age what the indices would not absorb.
    `accelerate` lets `simulate` use the compiled kernels.
    """

    populations: Sequence[str]
    sexes: Sequence[str]
    years: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    priors: Mapping[str, Prior] = field(default_factory=dict)
    pandemic: Sequence[int] = ()
    beyond_indices: np.ndarray = field(default_factory=lambda: np.eye(len(BAND_STARTS)))
    accelerate: bool = field(default=True, kw_only=True)

    @cached_property
    def terms(self) -> Terms:
        terms = residual_terms(by_sex.has_both(self.sexes), bool(self.pandemic))
        return terms.with_priors(self.priors)

    @cached_property
    def observations(self) -> list[Observations]:
        """Each band of each population is one series."""
        years = self.values.shape[2]
        return [
            Observations(
                values.swapaxes(1, 2).reshape(-1, years, 1),
                noise.swapaxes(1, 2).reshape(-1, years, 1, 1),
                np.ones(1),
            )
            for values, noise in by_sex.split(self.values, self.noise, self.sexes)
        ]

    def _panels(self, p: Mapping[str, Any], xp: Any, band: Any) -> list[Panel]:
        def variance(name: str) -> Any:
            return p[f"residual_{name}"][..., None, None] ** 2

        def episode(factor: float) -> Episode | None:
            if not self.pandemic:
                return None
            size = factor**2 * variance("pandemic_size")
            own = size[..., None, :, :] * scale[..., None, None] ** 2
            persistence = p["residual_pandemic_persistence"]
            return Episode.of(self.pandemic, self.years, persistence, own, 0 * size, np.zeros(1))

        by_age = xp.exp(
            p["residual_age_slope"][..., None] * _FROM_MIDDLE_AGE
            + p["residual_young_adults"][..., None] * _YOUNG_ADULTS
        )
        scale = (by_age * p["residual_band_scale"])[..., band]
        own = [
            Walk(variance("volatility")),
            Drifting(variance("drift_volatility"), p["residual_drift_persistence"]),
        ]
        panels = [Panel(own, [], scale, variance("transitory"), episode=episode(1))]
        if "residual_gap_swing" in p:
            persistence = p["residual_gap_persistence"]
            gap = [
                Swinging(variance("gap_swing"), persistence),
                Reverting(variance("gap_volatility"), persistence),
            ]
            panels.append(Panel(gap, [], scale, variance("transitory"), episode=episode(0.5)))
        return panels

    @property
    def _band(self) -> np.ndarray:
        return np.tile(np.arange(len(BAND_STARTS)), len(self.populations))

    def run(self, name: str, what: str, whiten: bool = False) -> Run:
        fast = partial(self.pymc_model, accelerated=True)
        return Run(name, what, self.pymc_model, self.terms.label, whiten=whiten, accelerated=fast)

    def pymc_model(self, accelerated: bool = False) -> Any:
        from bayesmort.inference.sampler import data, pm, pt

        labels = {"population": self.populations, "band": BAND_STARTS, "year": self.years}
        with pm.Model() as model:
            panels = self._panels(self.terms.declare(), pt, data(self._band, int))
            for name, panel, seen in zip(("mean", "gap"), panels, self.observations, strict=False):
                panel.observe(name, seen, labels, accelerated=accelerated)
        return model

    def simulate(
        self, p: Mapping[str, np.ndarray], rng: np.random.Generator, ahead: int
    ) -> np.ndarray:
        """Residuals (population, sex, draw, year, band) of the last past year and the future."""
        distance = np.abs(BAND_CENTRES[:, None] - BAND_CENTRES) / _AGE_REACH
        # Slow movements are smooth over age, or decades of them would leave the curve jagged.
        rough, smooth = (self._mix(each * np.exp(-distance)) for each in (1, 1 + distance))
        parts = []
        for panel, seen in zip(self._panels(p, np, self._band), self.observations, strict=True):
            panel = replace(panel, mix={None: rough, Drifting: smooth, Swinging: smooth})
            path_rng, shock_rng = rng.spawn(2)
            path, episode = panel.condition(path_rng, seen, 0.0, ahead, self.accelerate)
            path[:, :, 1:] += panel.passing(shock_rng, np.ones((len(path), ahead))) + episode
            parts.append(path)
        return self._by_sex(parts)

    def _mix(self, correlation: np.ndarray) -> np.ndarray:
        """The root of this correlation between bands, once the indices have had their part.

        The fitted variances are already those of what the indices leave, so they are kept.
        """
        kept = self.beyond_indices * np.exp(-_FROM_MIDDLE_AGE)
        root = kept @ np.linalg.cholesky(correlation)
        return root / np.linalg.norm(root, axis=1, keepdims=True)

    def log_likelihoods(self, p: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """(draw, year) for each of `observations`."""
        pairs = zip(self._panels(p, np, self._band), self.observations, strict=True)
        return [yearly_log_likelihood(panel, seen) for panel, seen in pairs]

    def replicate(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Other pasts (population, sex, draw, year, band) that the parameters could have made."""
        years = self.values.shape[2]
        pairs = zip(self._panels(p, np, self._band), self.observations, strict=True)
        return self._by_sex(
            [panel.replicate(rng, seen, panel.lasting(rng, years)) for panel, seen in pairs]
        )

    def _by_sex(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        shape = (len(parts[0]), len(self.populations), len(BAND_STARTS), -1)
        return by_sex.join([part.reshape(shape).swapaxes(2, 3) for part in parts], self.sexes)
