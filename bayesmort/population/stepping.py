"""A cohort-component step whose migrants depend on the people who are there. See `movers`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.demography.cohort_component import Components
from bayesmort.population.movers import Movers, everyone, net_migrants, possible

FLOWS = ("births", "deaths", "net_migration")


def survivors(before: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """Everyone a step older, and as yet nobody born."""
    after = np.zeros(np.broadcast_shapes(before.shape, survival.shape))
    after[..., 1:] = before[..., :-1]
    after[..., -1] += before[..., -1]
    after *= survival
    return after


@dataclass(frozen=True)
class Step:
    """`fertility` (..., draw, age) is per woman and year, and `birth_shares` (..., sex, 1)."""

    survival: np.ndarray
    fertility: np.ndarray
    birth_shares: np.ndarray
    movers: Movers

    def _born_to(self, count: np.ndarray) -> np.ndarray:
        """The births of half a step."""
        born = np.einsum("...x,...x->...", self.fertility, count[..., 0, :, :])
        return self.birth_shares * born[..., None, :] * self.movers.width / 2

    def taken(
        self, before: np.ndarray, net: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counts at the end, and FLOWS (flow, ..., sex, draw) over the whole step.

        `net` gives the migrants, from the totals at the start and, without them, at the end.
        """
        after, infants = survivors(before, self.survival), self.survival[..., 0]
        births = self._born_to(before) + self._born_to(after)
        after[..., 0] = births * infants
        moved = self.movers.spread(after, net(everyone(before), everyone(after)))
        after = after + moved
        # Migrants are there for half of the step, and so bear half of its children.
        theirs = np.maximum(self._born_to(moved), -np.minimum(births, after[..., 0] / infants))
        after[..., 0] = np.maximum(after[..., 0] + theirs * infants, 0)
        births, arrived = births + theirs, moved.sum(axis=-1)
        deaths = before.sum(axis=-1) + births + arrived - after.sum(axis=-1)
        return after, np.stack([births, deaths, arrived])


def project_by_rates(
    base: np.ndarray, components: Components, birth_shares: np.ndarray
) -> dict[str, np.ndarray]:
    """As `project_cohorts`, where `migration` (1, draw, year) is per 1,000."""
    survival, fertility, (rates,) = components.survival, components.fertility, components.migration
    draws, years = max(survival.shape[1], len(fertility), len(rates)), survival.shape[2]
    movers = Movers(1, np.full((len(base), 1, 1), 1 / len(base)))
    count = np.empty((len(base), draws, years + 1, base.shape[-1]))
    count[:, :, 0], flows = base[:, None], np.empty((3, len(base), draws, years))
    for t, rate in enumerate(rates.T):

        def net(before: np.ndarray, after: np.ndarray, rate: np.ndarray = rate) -> np.ndarray:
            return possible(net_migrants(rate, base.sum(), before, after, 1), after)

        step = Step(survival[:, :, t], fertility[:, t], birth_shares[:, None], movers)
        count[:, :, t + 1], flows[..., t] = step.taken(count[:, :, t], net)
    return {"count": count, **dict(zip(FLOWS, flows, strict=True))}
