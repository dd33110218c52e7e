"""Priors as small named objects."""

from dataclasses import astuple, dataclass, fields
from typing import ClassVar

import numpy as np

from bayesmort.errors import InputError
from bayesmort.inference.specification import Tagged


@dataclass(frozen=True)
class Prior(Tagged):
    """A distribution for one parameter. Its fields are PyMC's arguments, in order."""

    tag: ClassVar[str] = "prior"
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not np.isfinite(value)
            ):
                raise InputError(
                    f"{type(self).__name__}: {field.name} must be a number, not {value!r}."
                )
            if field.name in self.positive and value <= 0:
                raise InputError(f"{self}: {field.name} must be positive.")
        if self.support[0] >= self.support[1]:
            raise InputError(f"{self}: lower must be less than upper.")

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{value:.3g}' for value in astuple(self))})"

    @property
    def support(self) -> tuple[float, float]:
        return 0, np.inf

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return getattr(rng, type(self).__name__.lower())(*astuple(self), size=size)


@dataclass(frozen=True)
class Normal(Prior):
    mu: float
    sigma: float
    positive = ("sigma",)

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


@dataclass(frozen=True)
class HalfNormal(Prior):
    sigma: float
    positive = ("sigma",)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return np.abs(rng.normal(0, self.sigma, size))


@dataclass(frozen=True)
class LogNormal(Prior):
    """`mu` and `sigma` are those of the logarithm."""

    mu: float
    sigma: float
    positive = ("sigma",)

    def __str__(self) -> str:
        return f"LogNormal(log {np.exp(self.mu):.3g}, {self.sigma:.3g})"


@dataclass(frozen=True)
class InverseGamma(Prior):
    alpha: float
    beta: float
    positive = ("alpha", "beta")

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.beta / rng.gamma(self.alpha, size=size)


@dataclass(frozen=True)
class Beta(Prior):
    alpha: float
    beta: float
    positive = ("alpha", "beta")

    @property
    def support(self) -> tuple[float, float]:
        return 0, 1


@dataclass(frozen=True)
class Uniform(Prior):
    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper


def about(median: float, spread: float) -> LogNormal:
    return LogNormal(float(np.log(median)), spread)


def require_within(name: str, prior: Prior | None, lower: float, upper: float) -> None:
    if prior is None:
        return
    if not isinstance(prior, Prior):
        raise InputError(f"{name} must be a prior, such as Normal(0, 1), not {prior!r}.")
    if prior.support[0] < lower or prior.support[1] > upper:
        raise InputError(
            f"{name} lies between {lower} and {upper}, which {prior} does not respect."
        )
