"""The errors, or surprises, of the default model of e0, and the states that they update.

A surprise is sd · sinh(a z) / a for a standard normal z, with one `a` for falls and one for rises.
It moves four states of its population: the `pace` beside the world's, the `fall` of the lasting
level below its best, the `crisis` that is still to pass, and the log of its `roughness`. As they
follow from the past alone, the likelihood is a product, and no latent path is sampled.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmort.models.hierarchy.arrays import soft_clip

_USUAL_SIZE = 0.3443  # the mean of z² / (1 + z²)


class Law(NamedTuple):
    """The parameters of the surprises, as arrays or PyTensor's tensors."""

    fall_tail: Any
    rise_tail: Any
    lasting_limit: Any
    crisis_persistence: Any
    rebound: Any
    momentum: Any
    momentum_persistence: Any
    rough_discount: Any
    roughness_response: Any
    roughness_persistence: Any
    first_roughness: Any


class State(NamedTuple):
    pace: Any
    fall: Any
    crisis: Any
    roughness: Any


def expected(law: Law, state: State) -> Any:
    """What the states add to the world's drift."""
    return state.pace + law.rebound * state.fall - (1 - law.crisis_persistence) * state.crisis


def _tail(law: Any, side: Any, xp: Any) -> Any:
    fall_tail, rise_tail = law[:2]
    return xp.where(side > 0, rise_tail, fall_tail)


def normal_score(law: Any, x: Any, xp: Any = np) -> tuple[Any, Any]:
    """The z of a surprise of `x` scales, and dx/dz. `law` need only hold the two tails."""
    tail = _tail(law, x, xp)
    return xp.arcsinh(tail * x) / tail, xp.sqrt(1 + (tail * x) ** 2)


def in_scales(law: Any, z: np.ndarray) -> np.ndarray:
    """The inverse of `normal_score`."""
    tail = _tail(law, z, np)
    return np.sinh(tail * z) / tail


def log_density(z: Any, stretch: Any, sd: Any, xp: Any = np) -> Any:
    """Of a surprise with scale `sd`, given what `normal_score` returns for it."""
    return -z * z / 2 - xp.log(sd * stretch) - np.log(2 * np.pi) / 2


def next_state(
    law: Law, state: State, change: Any, surprise: Any, sd: Any, seen: Any, xp: Any = np
) -> State:
    """The part of a fall beyond the soft limit is a crisis. A gap leaves the roughness as it is."""
    z = normal_score(law, surprise / sd, xp)[0]
    drop = xp.minimum(surprise, 0.0)
    crisis = law.crisis_persistence * state.crisis + drop - soft_clip(drop, law.lasting_limit, xp)
    lasting = xp.exp(-law.rough_discount * state.roughness) * soft_clip(
        sd * z, law.lasting_limit, xp
    )
    size = z * z / (1 + z * z) - _USUAL_SIZE
    roughness = law.roughness_persistence * state.roughness + law.roughness_response * size
    return State(
        pace=law.momentum_persistence * state.pace + law.momentum * lasting,
        fall=xp.maximum(state.fall - change + crisis - state.crisis, 0.0),
        crisis=crisis,
        roughness=xp.where(seen, roughness, state.roughness),
    )


def declare(name: str, law: Law, centre: Any, sd: Any, **observed: Any) -> Any:
    """Add changes of `centre` plus a surprise to the current PyMC model."""
    from bayesmort.inference.sampler import pm, pt

    def logp(change: Any, centre: Any, sd: Any, *tails: Any) -> Any:
        z, stretch = normal_score(tails, (change - centre) / sd, pt)
        return log_density(z, stretch, sd, pt)

    def random(centre: Any, sd: Any, fall_tail: Any, rise_tail: Any, rng: Any, size: Any) -> Any:
        return centre + sd * in_scales((fall_tail, rise_tail), rng.standard_normal(size))

    given = centre, sd, law.fall_tail, law.rise_tail
    return pm.CustomDist(name, *given, logp=logp, random=random, **observed)
