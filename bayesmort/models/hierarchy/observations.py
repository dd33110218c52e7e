"""The observed variable of a hierarchy: one vector of the cells that the data have."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def observed_as(values: np.ndarray, *labels: np.ndarray) -> dict[str, Any]:
    """The arguments that make a variable of the current PyMC model observe `values`.

    Its dimension is "observation", whose labels join those given, as in "Kenya, 1988".
    """
    from bayesmort.inference.sampler import pm

    joined = [", ".join(map(str, each)) for each in zip(*(x.tolist() for x in labels), strict=True)]
    pm.modelcontext(None).add_coord("observation", joined)
    return {"observed": values, "dims": "observation", "shape": values.shape}


def on_grid(values: Any, seen: np.ndarray) -> Any:
    """The vector of the cells that are `seen` as an array of that shape, with 0 in the others."""
    return values[np.maximum(seen.cumsum() - 1, 0).reshape(seen.shape)] * seen.astype(float)


def joint_distribution(
    name: str,
    parameters: Mapping[str, Any],
    logp: Callable[[Any, dict[str, Any]], Any],
    random: Callable[[dict[str, np.ndarray], np.random.Generator], np.ndarray],
    **observed: Any,
) -> Any:
    """One distribution of all observations, which depend on something that is integrated out.

    `logp(values, parameters)` gives a scalar, and `random(parameters, rng)` one vector of values.
    """
    from bayesmort.inference.sampler import pm

    def by_name(given: Any) -> dict[str, Any]:
        return dict(zip(parameters, given, strict=True))

    axes = (",".join(f"{key}{i}" for i in range(v.ndim)) for key, v in parameters.items())
    return pm.CustomDist(
        name,
        np.zeros(observed["shape"]),  # PyTensor takes the length of a draw from a parameter
        *parameters.values(),
        logp=lambda values, _, *given: logp(values, by_name(given)),
        random=lambda _, *given, rng, size: random(by_name(given), rng),
        signature=f"(n),({'),('.join(axes)})->(n)",
        **observed,
    )


def student_t_logp(value: Any, nu: Any, mu: Any, sigma: Any) -> Any:
    """PyMC's own converts `sigma` to a precision and back, which the tape cannot record."""
    from bayesmort.inference.sampler import pt

    constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * nu) / 2
    return constant - (nu + 1) / 2 * pt.log1p(((value - mu) / sigma) ** 2 / nu) - pt.log(sigma)


def student_t(name: str, nu: Any, mu: Any, sigma: Any, **observed: Any) -> Any:
    """`pm.StudentT`, with that log density."""
    from bayesmort.inference.sampler import pm

    def random(nu: Any, mu: Any, sigma: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return mu + sigma * rng.standard_t(nu, size)

    return pm.CustomDist(name, nu, mu, sigma, logp=student_t_logp, random=random, **observed)
