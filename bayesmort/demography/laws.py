"""Laws of mortality, and Brass's logit (Ishii 2014, section 3.1)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import xlogy

from bayesmort.errors import InputError, unknown_name


@dataclass(frozen=True)
class Law:
    """A rate as a function of exact age x, with typical parameters and the ages that it is for.

    Parameters are positive, except those named in `signed`.
    """

    rate: Callable[..., np.ndarray]
    typical: dict[str, float]
    ages: tuple[int, int]
    signed: str = ""


def _logistic(x: np.ndarray, a: float, b: float) -> np.ndarray:
    return 1 / (1 + np.exp(-b * x) / a)


def _heligman_pollard(
    x: np.ndarray, A: float, B: float, C: float, D: float, E: float, F: float, G: float, H: float
) -> np.ndarray:
    age = x - 0.5  # the law gives the odds of dying between whole ages
    hump = D * np.exp(-E * np.log(np.maximum(age, 1e-9) / F) ** 2)
    return np.log1p(A ** ((age + B) ** C) + hump + G * H**age)


LAWS = {
    "gompertz": Law(lambda x, a, b: a * np.exp(b * x), {"a": 2e-5, "b": 0.1}, (40, 90)),
    "makeham": Law(
        lambda x, a, b, c: c + a * np.exp(b * x), {"a": 2e-5, "b": 0.1, "c": 5e-4}, (25, 90)
    ),
    "kannisto": Law(_logistic, {"a": 1e-5, "b": 0.11}, (80, 109)),
    "shifting_logistic": Law(
        lambda x, a, b, c: c + _logistic(x, a, b), {"a": 1e-5, "b": 0.11, "c": 5e-4}, (25, 109)
    ),
    "logistic": Law(
        lambda x, a, b, c, d: c + a * np.exp(b * x) / (1 + d * np.exp(b * x)),
        {"a": 1e-5, "b": 0.11, "c": 5e-4, "d": 1e-5},
        (25, 109),
    ),
    "weibull": Law(lambda x, a, b: a * x**b, {"a": 1e-15, "b": 7.2}, (40, 100)),
    "quadratic": Law(
        lambda x, a, b, c: np.exp(a + b * x + c * x**2),
        {"a": -11, "b": 0.1, "c": -1e-4},
        (80, 109),
        "abc",
    ),
    "siler": Law(
        lambda x, a1, b1, a2, a3, b3: a1 * np.exp(-b1 * x) + a2 + a3 * np.exp(b3 * x),
        {"a1": 0.03, "b1": 2, "a2": 3e-4, "a3": 2e-5, "b3": 0.1},
        (0, 95),
    ),
    "heligman_pollard": Law(
        _heligman_pollard,
        {"A": 5e-4, "B": 0.02, "C": 0.1, "D": 5e-4, "E": 10, "F": 22, "G": 3e-5, "H": 1.1},
        (0, 95),
    ),
}


def law_named(name: str) -> Law:
    if name not in LAWS:
        raise unknown_name("law", name, [*LAWS, "brass"])
    return LAWS[name]


def fit_rates(
    name: str, ages: np.ndarray, deaths: np.ndarray, exposure: np.ndarray
) -> dict[str, float]:
    """The parameters of greatest Poisson likelihood, and the `deviance` that they leave."""
    law, used = law_named(name), exposure > 0
    x, deaths, exposure = ages[used] + 0.5, deaths[used], exposure[used]
    if len(x) <= len(law.typical):
        raise InputError(
            f"{name} has {len(law.typical)} parameters, and only {len(x)} ages have data."
        )
    signed = np.array([key in law.signed for key in law.typical])
    typical = np.array(list(law.typical.values()))

    def parameters(free: np.ndarray) -> np.ndarray:
        return typical * np.where(signed, 1 + free, np.exp(free))

    def residuals(free: np.ndarray) -> np.ndarray:
        mean = exposure * law.rate(x, *parameters(free))
        deviance = 2 * (xlogy(deaths, deaths / mean) - deaths + mean)
        return np.sign(deaths - mean) * np.sqrt(np.maximum(deviance, 0))

    with np.errstate(all="ignore"):  # trial steps may overflow; the optimiser steps back
        found = least_squares(residuals, np.zeros(len(typical)), x_scale="jac", max_nfev=3000)
    return dict(zip(law.typical, parameters(found.x).tolist(), strict=True)) | {
        "deviance": 2 * float(found.cost)
    }


def brass(survivors: np.ndarray, standard: np.ndarray) -> dict[str, float]:
    """α and β of Y = α + β Y*, where Y is half the log odds of having died by an age."""
    inside = (survivors > 0) & (survivors < 1) & (standard > 0) & (standard < 1)
    logit, reference = (0.5 * np.log(1 / l[inside] - 1) for l in (survivors, standard))
    beta, alpha = np.polyfit(reference, logit, 1)
    return {"alpha": float(alpha), "beta": float(beta)}
