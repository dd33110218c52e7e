"""The default model: five-year changes of the level of e0, and of the gap between the sexes.

Each is the world's drift at that level, plus what `surprises` carries from the population's past.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Beta, Normal, Prior, about
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.observations import observed_as
from bayesmort.models.mortality.life_expectancy import surprises
from bayesmort.models.mortality.life_expectancy.series import PERIOD, USUAL_GAP, Periods
from bayesmort.models.mortality.life_expectancy.surprises import Law, State

# Functions of the level are linear between these levels, and constant beyond them.
KNOTS = {
    "gain_level": [30, 45, 60, 70, 80, 90],
    "scale_level": [40, 60, 80],
    "gap_level": [45, 60, 70, 80],
    "pull_level": [55, 75],
}
_GAINS = [Normal(2, 1), Normal(2, 1), Normal(2, 1), Normal(1.5, 1), Normal(1, 0.5)]
# No population has been at 90, so the pace there is an assumption: about bayesLife's.
_LONG_RUN_GAIN = Normal(0.6, 0.1)
_LAW: dict[str, Prior] = {
    "fall_tail": about(1, 0.5),
    "rise_tail": about(1, 0.5),
    "lasting_limit": about(3, 0.7),
    # A wider prior allows a second mode in which a crisis never passes.
    "crisis_persistence": Beta(22, 60),
    "rebound": Beta(2, 2),
    "momentum": Normal(0.5, 0.5),
    "momentum_persistence": Beta(2, 2),
    "rough_discount": Normal(0, 0.5),
    "roughness_response": Normal(0.5, 0.75),
    "roughness_persistence": Beta(3, 2),
    "first_roughness": Normal(0.3, 0.5),
}

# Bounds for the heavy tails: about the worst five years on record, and the very longest lives.
_LOWEST_LEVEL, _HIGHEST_LEVEL, _GAPS = 15.0, 115.0, (-5.0, 20.0)

Parameters = Mapping[str, Any]


def _shares(level: np.ndarray, dim: str) -> np.ndarray:
    """(..., knot): the weight of each knot at these levels."""
    knots = KNOTS[dim]
    return np.stack([np.interp(level, knots, row) for row in np.eye(len(knots))], axis=-1)


class _Step(NamedTuple):
    """A past change, with the world's drift and log scale at its start."""

    change: Any
    drift: Any
    log_scale: Any
    seen: Any
    begun: Any


def _first_state(law: Law, zero: Any) -> State:
    return State(pace=zero, fall=zero, crisis=zero, roughness=zero + law.first_roughness)


def _change_law(law: Law, state: State, drift: Any, log_scale: Any, xp: Any) -> tuple[Any, Any]:
    """The centre and the scale of the next change."""
    return drift + surprises.expected(law, state), xp.exp(log_scale + state.roughness)


def _filter_step(law: Law, state: State, step: _Step, xp: Any) -> tuple[State, Any, Any]:
    """The states after a past step, and that step's centre and scale."""
    centre, sd = _change_law(law, state, step.drift, step.log_scale, xp)
    later = surprises.next_state(law, state, step.change, step.change - centre, sd, step.seen, xp)
    kept = (xp.where(step.begun, new, old) for new, old in zip(later, state, strict=True))
    return State(*kept), centre, sd


@dataclass(frozen=True)
class Process:
    """A series whose drift and log scale are linear in features of the past, with surprises."""

    name: ClassVar[str]
    prefix: ClassVar[str]
    periods: Periods
    priors: Mapping[str, Prior]

    @classmethod
    def default_terms(cls) -> dict[str, Term]:
        raise NotImplementedError

    @staticmethod
    def features(level: np.ndarray, gap: np.ndarray, gain: Any) -> tuple[np.ndarray, np.ndarray]:
        """Those of the drift and the log scale, given a step's start and the level's gain."""
        raise NotImplementedError

    @staticmethod
    def coefficients(p: Parameters, xp: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    @property
    def values(self) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.default_terms(), KNOTS).with_priors(self.priors)

    def law(self, p: Parameters, xp: Any) -> Any:
        """The fields of `Law`, on the first axis. The gap has no rebound."""
        zero = 0 * p[self.prefix + "momentum"]
        return xp.stack([p.get(self.prefix + name, zero) for name in Law._fields])

    @cached_property
    def _past(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The changes (population, step) and their features, with 0 before a series begins."""
        level, gap = self.periods.level, self.periods.gap
        drift, scale = self.features(level[:, :-1], gap[:, :-1], np.diff(level))
        return np.nan_to_num(np.diff(self.values)), np.nan_to_num(drift), np.nan_to_num(scale)

    @property
    def table(self) -> np.ndarray:
        """The steps, as the kernel reads them."""
        (change, drift, scale), begun = self._past, self.periods.begun
        first = begun & (begun.cumsum(axis=1) == 1)
        return np.dstack([change, first, self.periods.observed, drift, scale])[begun]

    def run(self, populations: np.ndarray) -> Run:
        return Run(
            self.name,
            f"the {self.name} of e0",
            lambda: self._model(populations),
            self.terms.label,
            whiten=True,
            accelerated=self._accelerated_model,
        )

    def _model(self, populations: np.ndarray) -> Any:
        from pytensor import scan

        from bayesmort.inference.sampler import pm, pt

        (change, drift, scale), periods = self._past, self.periods
        c, t = np.nonzero(periods.observed)
        ends = (periods.middle[c] - PERIOD * (change.shape[1] - 1 - t)).astype(int)

        def step(*values: Any) -> list[Any]:
            past, state, law = values[:5], State(*values[5:9]), Law(*values[9:])
            later, centre, sd = _filter_step(law, state, _Step(*past), pt)
            return [*later, centre, sd]

        with pm.Model() as model:
            p = self.terms.declare()
            law, (by_drift, by_scale) = Law(*self.law(p, pt)), self.coefficients(p, pt)
            mean, log_scale = (by_drift * drift).sum(axis=-1), (by_scale * scale).sum(axis=-1)
            past = _Step(change, mean, log_scale, periods.observed, periods.begun)
            *_, centre, sd = scan(
                step,
                sequences=[pt.as_tensor(each).T for each in past],
                outputs_info=[*_first_state(law, pt.zeros(len(change))), None, None],
                non_sequences=list(law),
                return_updates=False,
            )
            observed = observed_as(change[c, t], populations[c], ends)
            surprises.declare(self.name, law, centre[t, c], sd[t, c], **observed)
        return model

    def _accelerated_model(self) -> Any:
        from bayesmort.inference.accelerators.likelihoods.e0_surprises import LIKELIHOOD
        from bayesmort.inference.accelerators.potential import kernel_potential
        from bayesmort.inference.sampler import pm, pt

        with pm.Model() as model:
            p = self.terms.declare()
            parameters = [self.law(p, pt), *self.coefficients(p, pt)]
            kernel_potential(self.name, LIKELIHOOD, parameters, [self.table])
        return model

    def filtered(self, p: Parameters) -> tuple[State, np.ndarray, np.ndarray]:
        """The last states (draw, population), and each step's centre and scale (..., step)."""
        law, (by_drift, by_scale) = Law(*self.law(p, np)[..., None]), self.coefficients(p, np)
        (change, drift, scale), seen, begun = self._past, self.periods.observed, self.periods.begun
        centres, sds = np.empty((2, len(by_drift), *change.shape))
        state = _first_state(law, np.zeros(centres.shape[:2]))
        for t in range(change.shape[1]):
            linear = by_drift @ drift[:, t].T, by_scale @ scale[:, t].T
            step = _Step(change[:, t], *linear, seen[:, t], begun[:, t])
            state, centres[..., t], sds[..., t] = _filter_step(law, state, step, np)
        return state, centres, sds

    @property
    def observed(self) -> np.ndarray:
        return np.where(self.periods.observed, self._past[0], np.nan)

    def scores(self, p: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The z and the log density of each step (draw, population, step); NaN if not observed."""
        _, centre, sd = self.filtered(p)
        law = self.law(p, np)[..., None, None]
        z, stretch = surprises.normal_score(law, (self.observed - centre) / sd)
        return z, surprises.log_density(z, stretch, sd)

    def replicated(self, p: Parameters, rng: np.random.Generator) -> np.ndarray:
        """Each step as it might have been, given the steps before it."""
        _, centre, sd = self.filtered(p)
        law = self.law(p, np)[..., None, None]
        return centre + sd * surprises.in_scales(law, rng.standard_normal(sd.shape))

    def future(self, p: Parameters, calm: Periods) -> "Future":
        """The roughness comes from all years, and the other states from those without a crisis."""
        pace, fall, crisis, roughness = self.filtered(p)[0]
        if calm is not self.periods:
            pace, fall, crisis, _ = replace(self, periods=calm).filtered(p)[0]
        # The UN's series are smooth where they are modelled, and the last period is in part its own
        # extrapolation. So no series starts with a smaller scale than is usual at its level.
        state = State(pace, fall, crisis, np.maximum(roughness, 0))
        by_drift, by_scale = self.coefficients(p, np)
        return Future(self, Law(*self.law(p, np)[..., None]), by_drift, by_scale, state)


@dataclass
class Future:
    """A process being projected, for each (draw, population). `scale` is that of its last step."""

    process: Process
    law: Law
    by_drift: np.ndarray
    by_scale: np.ndarray
    state: State
    scale: Any = None

    def change(self, start: tuple[Any, Any, Any], z: np.ndarray, least: Any, most: Any) -> Any:
        """The next change, given the arguments of `features`, kept within bounds."""
        drift, scale = self.process.features(*start)
        linear = np.einsum("dpk,dk->dp", drift, self.by_drift)
        log_scale = np.einsum("dpk,dk->dp", scale, self.by_scale)
        centre, sd = _change_law(self.law, self.state, linear, log_scale, np)
        change = np.clip(centre + sd * surprises.in_scales(self.law, z), least, most)
        self.state = surprises.next_state(self.law, self.state, change, change - centre, sd, True)
        self.scale = sd
        return change


class Level(Process):
    name, prefix = "level", ""

    @classmethod
    def default_terms(cls) -> dict[str, Term]:
        return {
            "gain": Term([*_GAINS, _LONG_RUN_GAIN], "gain_level"),
            "scale": Term(about(0.5, 1), "scale_level"),
            **{name: Term(prior) for name, prior in _LAW.items()},
        }

    @staticmethod
    def features(level: np.ndarray, gap: np.ndarray, gain: Any) -> tuple[np.ndarray, np.ndarray]:
        return _shares(level, "gain_level"), _shares(level, "scale_level")

    @staticmethod
    def coefficients(p: Parameters, xp: Any) -> tuple[Any, Any]:
        return p["gain"], xp.log(p["scale"])

    @property
    def values(self) -> np.ndarray:
        return self.periods.level


class Gap(Process):
    """Its values are men's e0 less women's, so that a war is a fall here too.

    The parameters are those of women's lead.
    """

    name, prefix = "gap", "gap_"

    @classmethod
    def default_terms(cls) -> dict[str, Term]:
        return {
            "gap_drift": Term(Normal(0, 0.3), "gap_level"),
            "gap_pull": Term(Normal(0, 0.1), "pull_level"),
            "gap_per_gain": Term(Normal(0, 0.2), "pull_level"),
            "gap_scale": Term(about(0.2, 1), "scale_level"),
            "gap_scale_power": Term(Normal(0, 1)),
            **{f"gap_{name}": Term(prior) for name, prior in _LAW.items() if name != "rebound"},
        }

    @staticmethod
    def features(level: np.ndarray, gap: np.ndarray, gain: Any) -> tuple[np.ndarray, np.ndarray]:
        shares, gap = _shares(level, "pull_level"), gap[..., None]
        drift = [_shares(level, "gap_level"), shares * (USUAL_GAP - gap), shares * gain[..., None]]
        size = np.log(np.hypot(np.maximum(gap, 0), 2) / np.hypot(USUAL_GAP, 2))
        scale = [_shares(level, "scale_level"), size]
        return -np.concatenate(drift, axis=-1), np.concatenate(scale, axis=-1)

    @staticmethod
    def coefficients(p: Parameters, xp: Any) -> tuple[Any, Any]:
        drift = [p[f"gap_{name}"] for name in ("drift", "pull", "per_gain")]
        scale = [xp.log(p["gap_scale"]), p["gap_scale_power"][..., None]]
        return xp.concatenate(drift, axis=-1), xp.concatenate(scale, axis=-1)

    @property
    def values(self) -> np.ndarray:
        return -self.periods.gap


def simulate(
    periods: Periods, calm: Periods, p: Parameters, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Paths from the last of the `calm` periods on, and the scales of their first step.

    They and the standard normal `z` are (step, level or gap, draw, population). Where `z` has
    nothing for the gap, it stays as it is.
    """
    levels = Level(periods, {}).future(p, calm)
    gaps = Gap(periods, {}).future(p, calm) if z.shape[1] == 2 else None
    paths = np.empty((len(z) + 1, 2, *z.shape[2:]))
    paths[0] = np.stack([calm.level[:, -1], calm.gap[:, -1]])[:, None]
    for t in range(len(z)):
        level, gap = paths[t]
        # A gain is at most 15 years from a level of 55, and 5 from 85.
        most = np.minimum(np.maximum((100 - level) / 3, 2.5), (_HIGHEST_LEVEL - level) / 5)
        room = np.minimum(_LOWEST_LEVEL - level, 0), most
        gain = levels.change((level, gap, None), z[t, 0], *room)
        paths[t + 1] = level + gain, gap
        if gaps:
            room = np.minimum(gap - _GAPS[1], 0), np.maximum(gap - _GAPS[0], 0)
            paths[t + 1, 1] -= gaps.change((level, gap, gain), z[t, 1], *room)
        if t == 0:
            first_scale = np.stack([levels.scale, (gaps or levels).scale])
    return paths, first_scale
