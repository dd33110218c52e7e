"""Future TFR, passing from Phase II to Phase III within each trajectory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayesmort.demography.transition import NOWHERE
from bayesmort.models.fertility.decline import (
    decrement,
    degrees_of_freedom,
    error_law,
    region_positions,
)
from bayesmort.models.fertility.recovery import (
    RECOVERY_NU,
    UN2010_LEVEL,
    own_names,
    own_parameters,
    step_law,
)
from bayesmort.models.fertility.series import LOW_FERTILITY, DeclineSteps, Series
from bayesmort.models.hierarchy.arrays import NUMPY

LOWEST_TFR = 0.5
_HIGHEST_PLATEAU = 8.8


@dataclass(frozen=True)
class Phases:
    """Both phases' laws for parameters `p`, whose arrays are (draw) or (draw, population).

    A parameter that a population has no data for is NaN.
    """

    series: Series
    p: Mapping[str, np.ndarray]
    regions: list[str]
    variant: str

    @property
    def extended(self) -> bool:
        return self.variant == "default"

    @property
    def top(self) -> np.ndarray:
        return np.where(np.isnan(self.series.top), self.p["U"], self.series.top)

    def fall(self, f: np.ndarray, top: np.ndarray | None = None) -> np.ndarray:
        p = self.p
        return decrement(
            f, p["pace"], p["Delta1"], p["Delta3"], p["Delta4"], self.top if top is None else top
        )

    def decline_error(
        self,
        f: np.ndarray,
        recent: Sequence[np.ndarray],
        starts: np.ndarray,
        early: np.ndarray | bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and deviation of Phase II's error."""
        # Where populations have no scale or persistence of their own, the world's applies.
        shared = {"error_scale": 1, "error_persistence": self.p.get("phi", np.zeros(1))[:, None]}
        p = {**shared, **self.p}
        return error_law(p, f, recent, starts, early, self.extended, self.series.step, NUMPY)

    def _degrees_of_freedom(self, recovering: np.ndarray) -> np.ndarray:
        if not self.extended:
            return np.array(np.inf)
        return np.where(recovering, RECOVERY_NU, degrees_of_freedom(self.p)[:, None])

    def _recent_errors(self, at: np.ndarray) -> list[np.ndarray]:
        """Phase II's errors in the steps that led up to the positions `at` (..., population)."""
        series, errors = self.series, []
        everyone = np.arange(len(series.tfr))
        f, changes = series.tfr[everyone, at], series.past_changes()[everyone, at]
        start = np.maximum(series.decline, np.isfinite(series.tfr).argmax(axis=1))
        for back in range(1, changes.shape[-1] + 1):
            f = f - changes[..., -back]
            errors.append(np.where(at - back >= start, changes[..., -back] + self.fall(f), 0))
        return errors[::-1]

    def _level_at(self, level: np.ndarray, at: np.ndarray) -> np.ndarray:
        if not self.extended:
            return level
        weight, rest = self.series.past_levels()[:, np.arange(len(self.series.tfr)), at]
        return weight * level + rest

    def recovery_parameters(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        p, shape = self.p, self.p["pace"].shape
        if self.variant == "un2010":
            return np.full(shape, UN2010_LEVEL), np.broadcast_to(p["rho"][:, None], shape)
        if self.extended:
            region = region_positions(self.series, self.regions)
            unseen = own_parameters(p, rng.standard_normal((2, *shape)), region, extended=True)
        else:
            unseen = p["mu"][:, None], p["rho"][:, None]
        level, own = (
            np.where(np.isnan(p[name]), world, p[name])
            for name, world in zip(own_names(self.extended), unseen, strict=True)
        )
        return level, own

    def simulate(self, rng: np.random.Generator, ahead: int, shares: np.ndarray) -> np.ndarray:
        """(draw, population, year).

        `shares` is (phase, 2): the world's and the region's shares of an error's variance.
        """
        series, shape = self.series, self.p["pace"].shape
        last, everyone = series.last, np.arange(shape[1])
        level, own = self.recovery_parameters(rng)
        level, top = self._level_at(level, last), self.top
        f = np.broadcast_to(series.tfr[everyone, last], shape)
        changes = [np.broadcast_to(c, shape) for c in series.past_changes()[everyone, last].T]
        errors = self._recent_errors(last)
        lowest = np.nanmin(series.tfr, axis=1)
        waiting = np.broadcast_to(series.decline == last, shape)
        recovering = np.broadcast_to(series.recovery != NOWHERE, shape)
        paths = np.empty((ahead, *shape), np.float32)
        # The loop starts at the earliest last year. Each population is held until its own.
        for t in range(last.min(), len(series.years) - 1 + ahead):
            running = t >= last
            if self.extended:
                recovering = recovering | (f < LOW_FERTILITY)
            else:
                recovering = recovering | (
                    (t > last) & (lowest <= self.p["Delta4"]) & (changes[-1] > 0)
                )
            fall = self.fall(f, top)
            expected, decline_sd = self.decline_error(f, errors, waiting)
            recovery_mean, recovery_sd = step_law(
                self.p, level, own, f, changes[-1], sum(changes) / len(changes), self.extended
            )
            mean = f + np.where(recovering, recovery_mean, expected - fall)
            sd = np.where(recovering, recovery_sd, decline_sd)
            highest = np.where(recovering & (not self.extended), np.inf, np.maximum(top, f))
            stays = np.zeros(shape, bool)
            if self.extended:
                stays = waiting & (rng.random(shape) > self.p["start_chance"][:, None])
                mean = np.where(stays, f, mean)
                sd = np.where(stays, self.p["plateau_sd"][:, None], sd)
                highest = np.where(stays, np.maximum(f, _HIGHEST_PLATEAU), highest)
                mean, sd = self._given_common_shocks(rng, mean, sd, recovering, shares)
            new = np.where(running, _truncated_normal(rng, mean, sd, highest), f)
            errors = _shifted(errors, np.where(stays, 0, new - f + fall), running)
            changes = _shifted(changes, new - f, running)
            if self.extended:
                level = level + series.level_adjustment * (running & recovering) * (f - level)
            waiting = waiting & (stays | ~running)
            f, lowest, top = new, np.minimum(lowest, new), np.where(waiting, new, top)
            if t + 1 >= len(series.years):
                paths[t + 1 - len(series.years)] = f
        return np.moveaxis(paths, 0, -1)

    def _given_common_shocks(
        self,
        rng: np.random.Generator,
        mean: np.ndarray,
        sd: np.ndarray,
        recovering: np.ndarray,
        shares: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The normal law that is left once the t's scale and the shared shocks are drawn."""
        nu = self._degrees_of_freedom(recovering)
        sd = sd * np.sqrt(nu / rng.chisquare(nu))
        region = np.unique(self.series.regions, return_inverse=True)[1]
        world, regional = (np.where(recovering, *shares[::-1, i]) for i in (0, 1))
        shock = np.sqrt(world) * rng.standard_normal((len(sd), 1))
        shock += np.sqrt(regional) * rng.standard_normal((len(sd), region.max() + 1))[:, region]
        return mean + sd * shock, sd * np.sqrt(1 - world - regional)

    def past_laws(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, scale and degrees of freedom of each past change, given those before it.

        All are (year, draw, population). The first two are NaN for a step that no phase explains.
        """
        series = self.series
        f = series.tfr[:, :-1].T[:, None]
        at = np.arange(len(f))[:, None, None]
        declining, starts, early, recovering = np.zeros((4, *f.shape), bool)
        c, t, table = series.decline_steps()
        steps = DeclineSteps(*table.T)
        declining[t, 0, c], starts[t, 0, c], early[t, 0, c] = True, steps.starts, steps.early
        c, t, _ = series.recovery_steps()
        recovering[t, 0, c] = True
        error, sd = self.decline_error(f, self._recent_errors(at), starts, early)
        past = series.past_changes()[:, :-1].swapaxes(0, 1)[:, None]
        level, own = self.recovery_parameters(np.random.default_rng(0))
        level, last, recent = self._level_at(level, at), past[..., -1], past.mean(axis=-1)
        low = step_law(self.p, level, own, f, last, recent, self.extended)
        mean, sd = (
            np.where(recovering, third, np.where(declining, second, np.nan))
            for second, third in zip((error - self.fall(f), sd), low, strict=True)
        )
        return mean, sd, np.broadcast_to(self._degrees_of_freedom(recovering), mean.shape)

    def standardised_errors(self) -> np.ndarray:
        """(phase, population, year): each past step's error in scales, for one parameter row."""
        series, (mean, sd, _) = self.series, self.past_laws()
        surprise = (np.diff(series.tfr) - mean[:, 0].T) / sd[:, 0].T
        found = np.full((2, *surprise.shape), np.nan)
        for phase, (c, t, _) in enumerate((series.decline_steps(), series.recovery_steps())):
            found[phase, c, t] = surprise[c, t]
        return found


def _shifted(
    recent: Sequence[np.ndarray], new: np.ndarray, running: np.ndarray
) -> list[np.ndarray]:
    later = [*recent[1:], new]
    if running.all():
        return later
    return [np.where(running, b, a) for a, b in zip(recent, later, strict=True)]


def _truncated_normal(
    rng: np.random.Generator, mean: np.ndarray, sd: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    values = mean + sd * rng.standard_normal(mean.shape)
    out = np.nonzero((values < LOWEST_TFR) | (values > highest))
    if len(out[0]):
        # By the inverse distribution function, from the side on which it is accurate.
        side = np.where(mean[out] < LOWEST_TFR, -1, 1)
        low, high = (
            ndtr(side * (bound - mean[out]) / sd[out]) for bound in (LOWEST_TFR, highest[out])
        )
        z = side * ndtri(low + (high - low) * rng.random(len(side)))
        z[~np.isfinite(z)] = 0  # a mean so far outside that all the mass is at the nearer bound
        values[out] = np.clip(mean[out] + sd[out] * z, LOWEST_TFR, highest[out])
    return values
