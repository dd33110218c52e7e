"""The default model: a five-year rate returns towards its population's own slow level.

The level and the roughness of a series follow from its past, so only the world has parameters.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Beta, Normal, Prior, about
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.arrays import NUMPY, soft_clip
from bayesmort.models.hierarchy.observations import observed_as, student_t_logp
from bayesmort.models.migration.rates import PERIOD, Rates

TERMS = Terms(
    {
        "level_persistence": Term(Beta(8, 2)),
        "level_limit": Term(about(40, 0.5)),
        "persistence": Term(Beta(4, 2)),
        "deviation_limit": Term(about(10, 0.3)),
        "reversal": Term(Normal(0.3, 0.2)),
        "scale_per_roughness": Term(about(0.7, 0.7)),
        "scale_per_level": Term(about(0.2, 0.7)),
        "least_scale": Term(about(0.5, 1)),
        "size_power": Term(Normal(-0.5, 0.3)),
        "roughness_memory": Term(Beta(2, 2)),
        "nu": Term(about(2.5, 0.5)),
    },
    {},
)
# Not estimated: the UN's series are smoothed, which favours a short memory one step ahead.
_LEVEL_MEMORY = 0.75
# The least size of an error, per 1,000 a year: smaller ones come from the smoothing of a series.
# In a population over ten times the usual size it shrinks, with the root of the size.
_RESOLUTION, _LARGE = 0.5, 10

Parameters = Mapping[str, Any]


class State(NamedTuple):
    """`roughness` is a mean of the roots of errors. Each mean has its total weight so far."""

    level: Any
    level_weight: Any
    last: Any
    roughness: Any
    roughness_weight: Any


def _law(p: Parameters, state: State, log_size: np.ndarray, xp: Any) -> tuple[Any, Any]:
    """The centre and the scale of the next rate."""
    deviation = state.last - state.level
    lasting = soft_clip(deviation, p["deviation_limit"], xp)
    centre = (
        p["level_persistence"] * soft_clip(state.level, p["level_limit"], xp)
        + p["persistence"] * lasting
        - p["reversal"] * (deviation - lasting)
    )
    variance = (
        (p["scale_per_roughness"] * state.roughness**2) ** 2
        + (p["scale_per_level"] * state.level) ** 2
        + (p["least_scale"] * xp.exp(p["size_power"] * log_size)) ** 2
    )
    return centre, xp.sqrt(variance)


def _resolution(log_size: np.ndarray) -> np.ndarray:
    return _RESOLUTION * np.minimum(np.sqrt(_LARGE / np.exp(log_size)), 1)


def _next_state(
    p: Parameters, state: State, rate: Any, centre: Any, begun: Any, log_size: np.ndarray, xp: Any
) -> State:
    """`begun` is 0 where the series has not begun, and else 1."""
    level_weight = begun * _LEVEL_MEMORY * state.level_weight + 1
    weight = begun * p["roughness_memory"] * state.roughness_weight + 1
    error = xp.sqrt(xp.sqrt((rate - centre) ** 2 + _resolution(log_size) ** 2))
    return State(
        state.level + (rate - state.level) / level_weight,
        level_weight,
        rate,
        state.roughness + begun * (error - state.roughness) / weight,
        weight,
    )


@dataclass(frozen=True)
class Levels:
    periods: Rates

    @property
    def _begun(self) -> np.ndarray:
        return np.isfinite(self.periods.rate).cumsum(axis=1)[:, :-1] > 0

    @property
    def observed(self) -> np.ndarray:
        """(population, step). A rate of exactly 0 is how the UN marks a lack of any estimate."""
        later = self.periods.rate[:, 1:]
        return np.where(self._begun & (later != 0), later, np.nan)

    def _steps(self, p: Parameters, xp: Any) -> Iterator[tuple[Any, Any, State]]:
        """Each step's centre and scale, and the state after it."""
        rate, log_size, begun = self.periods.filled, self.periods.log_size, self._begun * 1.0
        first, one = rate[:, 0], np.ones(len(rate))
        state = State(
            first, one, first, np.sqrt(np.hypot(first / 2, _resolution(log_size[:, 0]))), one
        )
        for t in range(rate.shape[1] - 1):
            centre, scale = _law(p, state, log_size[:, t], xp)
            state = _next_state(p, state, rate[:, t + 1], centre, begun[:, t], log_size[:, t], xp)
            yield centre, scale, state

    def run(self, priors: Mapping[str, Prior]) -> Run:
        terms = TERMS.with_priors(priors)
        return Run(
            "migration",
            "migration",
            lambda: self._model(terms),
            terms.label,
            whiten=True,
            accelerated=lambda: self._model(terms, accelerated=True),
        )

    def _model(self, terms: Terms, accelerated: bool = False) -> Any:
        from bayesmort.inference.sampler import pm, pt

        periods, observed = self.periods, self.observed
        t, c = np.nonzero(np.isfinite(observed).T)
        with pm.Model() as model:
            p = terms.declare()
            centres, scales, _ = zip(*self._steps(p, pt), strict=True)
            centre, scale = (pt.stack(each)[t, c] for each in (centres, scales))
            if accelerated:  # PyMC would take seconds to rewrite an observed variable's recursion
                pm.Potential("rates", student_t_logp(observed[c, t], p["nu"], centre, scale).sum())
            else:
                rates = observed_as(observed[c, t], periods.populations[c], periods.years[t + 1])
                pm.StudentT("rates", nu=p["nu"], mu=centre, sigma=scale, **rates)
        return model

    def past_laws(self, p: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Centre, scale and degrees of freedom, (draw, population, step)."""
        centres, scales, _ = zip(*self._steps(_by_draw(p), NUMPY), strict=True)
        return np.stack(centres, axis=-1), np.stack(scales, axis=-1), p["nu"][:, None, None]

    def extremes(self) -> np.ndarray:
        """The lowest and the highest rate, and the largest one times the root of its size."""
        rate = self.periods.filled
        return np.array(
            [rate.min(), rate.max(), np.abs(rate * np.exp(self.periods.log_size / 2)).max()]
        )

    def simulate(self, p: Parameters, errors: np.ndarray, extremes: np.ndarray) -> np.ndarray:
        """Rates from Student's t `errors`. Both are (step, draw, population)."""
        p, log_size = _by_draw(p), self.periods.log_size[:, -1]
        *_, (_, _, state) = self._steps(p, NUMPY)
        # The heavy tails are cut at the most extreme past rate for a population of that size.
        largest = extremes[2] * np.exp(-log_size / 2)
        bounds = np.maximum(extremes[0], -largest), np.minimum(extremes[1], largest)
        rates, gained = np.empty(errors.shape), np.zeros(errors.shape[1:])
        for t, error in enumerate(errors):
            centre, scale = _law(p, state, log_size, NUMPY)
            rate = np.clip(centre + scale * error, *bounds)
            state = _next_state(p, state, rate, centre, 1.0, log_size, NUMPY)
            # Rates shrink with the net gain or loss so far, so that flows do not compound.
            compounding = (gained > 0) | (rate < 0)
            rates[t] = rate * np.exp(-np.abs(gained) * compounding)
            gained += PERIOD * rates[t] / 1000
        return rates


def _by_draw(p: Parameters) -> Parameters:
    return {name: values[:, None] for name, values in p.items()}
