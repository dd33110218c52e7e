"""Priors as small named objects."""

import json
import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from bayesmort.errors import InputError, unknown_name
from bayesmort.inference.specification import Tagged


@dataclass(frozen=True)
class Prior(Tagged):
    """A distribution for one parameter. Its fields are PyMC's arguments, in order."""

    tag: ClassVar[str] = "prior"
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if isinstance(value, np.generic):
                object.__setattr__(self, name, value := value.item())
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not np.isfinite(value)
            ):
                raise InputError(f"{type(self).__name__}: {name} must be a number, not {value!r}.")
            if name in self.positive and value <= 0:
                raise InputError(f"{self}: {name} must be positive.")
        if self.support[0] >= self.support[1]:
            raise InputError(f"{self}: lower must be less than upper.")

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{value:.3g}' for value in astuple(self))})"

    @property
    def support(self) -> tuple[float, float]:
        return 0, np.inf

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return getattr(rng, type(self).__name__.lower())(*astuple(self), size=size)

    @staticmethod
    def parsed(text: str) -> "Prior | None":
        """One of our own priors as it prints, to its three digits; None for any other text."""
        match = re.fullmatch(r"(\w+)\((log )?([-+.e\d]+(?:, [-+.e\d]+)*)\)", text)
        if not match or match[1] not in Prior.members():
            return None
        first, *rest = map(float, match[3].split(", "))
        try:
            return Prior.members()[match[1]](np.log(first) if match[2] else first, *rest)
        except (TypeError, InputError):  # other arguments than ours, or two that print alike
            return None

    @classmethod
    def members(cls) -> dict[str, type]:
        return {name: each for name, each in super().members().items() if each is not FromPyMC}

    @classmethod
    def outsider(cls, name: Any, table: Mapping[str, Any], where: str) -> "Prior":
        from bayesmort.inference.sampler.distributions import NAMES

        if not isinstance(name, str) or name not in NAMES:
            raise unknown_name(f"prior in {where}:", name, dict.fromkeys([*cls.members(), *NAMES]))
        try:
            return FromPyMC.of({"prior": name, **table})
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


@dataclass(frozen=True)
class Normal(Prior):
    """A normal prior.

    Parameters
    ----------
    mu : float
        The mean.
    sigma : float
        The standard deviation.

    Examples
    --------
    >>> print(Normal(-1, 0.25))
    Normal(-1, 0.25)
    """

    mu: float
    sigma: float
    positive = ("sigma",)

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The positive half of a normal prior with mean 0.

    Parameters
    ----------
    sigma : float
        The standard deviation of the whole normal distribution.

    Examples
    --------
    >>> print(HalfNormal(0.5))
    HalfNormal(0.5)
    """

    sigma: float
    positive = ("sigma",)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return np.abs(rng.normal(0, self.sigma, size))


@dataclass(frozen=True)
class LogNormal(Prior):
    """A prior whose logarithm is normal.

    Parameters
    ----------
    mu : float
        The mean of the logarithm, so that the median is exp(mu).
    sigma : float
        The standard deviation of the logarithm.

    Examples
    --------
    >>> print(LogNormal(0, 0.5))
    LogNormal(log 1, 0.5)
    """

    mu: float
    sigma: float
    positive = ("sigma",)

    def __str__(self) -> str:
        return f"LogNormal(log {np.exp(self.mu):.3g}, {self.sigma:.3g})"


@dataclass(frozen=True)
class InverseGamma(Prior):
    """A prior whose reciprocal has a gamma distribution.

    Parameters
    ----------
    alpha : float
        The shape.
    beta : float
        The scale. The mean is beta / (alpha - 1), if alpha is over 1.

    Examples
    --------
    >>> print(InverseGamma(2, 2))
    InverseGamma(2, 2)
    """

    alpha: float
    beta: float
    positive = ("alpha", "beta")

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.beta / rng.gamma(self.alpha, size=size)


@dataclass(frozen=True)
class Beta(Prior):
    """A prior for a share, between 0 and 1.

    Parameters
    ----------
    alpha, beta : float
        The shapes. The mean is alpha / (alpha + beta).

    Examples
    --------
    >>> print(Beta(4, 2))
    Beta(4, 2)
    """

    alpha: float
    beta: float
    positive = ("alpha", "beta")

    @property
    def support(self) -> tuple[float, float]:
        return 0, 1


@dataclass(frozen=True)
class Uniform(Prior):
    """A flat prior between two bounds.

    Parameters
    ----------
    lower, upper : float
        The bounds.

    Examples
    --------
    >>> print(Uniform(0, 0.7))
    Uniform(0, 0.7)
    """

    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class FromPyMC(Prior):
    """Any other of PyMC's distributions. It is held as its table, so it compares and pickles."""

    text: str
    ends: tuple[float, float] = field(compare=False)

    def __post_init__(self) -> None:
        """`of` has had PyMC check it."""

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "FromPyMC":
        from bayesmort.inference.sampler.distributions import checked_support

        table = _plain(table)
        return cls(json.dumps(table, sort_keys=True), checked_support(table))

    def as_table(self) -> dict[str, Any]:
        return json.loads(self.text)

    def __str__(self) -> str:
        return _shown(self.as_table())

    @property
    def support(self) -> tuple[float, float]:
        return self.ends

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        from bayesmort.inference.sampler.distributions import draw

        return draw(self.as_table(), rng, tuple(np.atleast_1d(size).tolist()))


def _plain(value: Any) -> Any:
    """A table of a distribution, whose arguments are numbers, lists or other distributions."""
    from bayesmort.inference.sampler.distributions import NAMES

    if isinstance(value, Mapping):
        if (name := value.get("prior")) not in NAMES:
            raise unknown_name("prior", name, NAMES)
        return {key: each if key == "prior" else _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
        raise InputError(f"A prior's arguments must be finite numbers, not {value!r}.")
    return float(value)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        arguments = (f"{key}={_shown(each)}" for key, each in value.items() if key != "prior")
        return f"{value['prior']}({', '.join(arguments)})"
    return f"[{', '.join(map(_shown, value))}]" if isinstance(value, list) else f"{value:.3g}"


def _adopted(value: Any) -> Any:
    if isinstance(value, Mapping) and not hasattr(value, "data_vars"):
        return {name: _adopted(each) for name, each in value.items()}
    if not type(value).__module__.startswith("pytensor"):
        return value
    from bayesmort.inference.sampler.distributions import table_of

    table = table_of(value)
    own = Prior.members().get(table["prior"])
    return own(**{k: v for k, v in table.items() if k != "prior"}) if own else FromPyMC.of(table)


def adopt_priors(specification: Any) -> None:
    """In a frozen dataclass that is being made, turn each `pm.NAME.dist(...)` into a Prior."""
    for name in (each.name for each in fields(specification)):
        object.__setattr__(specification, name, _adopted(getattr(specification, name)))


def about(median: float, spread: float) -> LogNormal:
    return LogNormal(float(np.log(median)), spread)


def require_within(name: str, prior: Prior | None, lower: float, upper: float) -> None:
    if prior is None:
        return
    if not isinstance(prior, Prior):
        raise InputError(
            f"{name} must be a prior, such as bm.Normal(0, 1) or "
            f"pm.Gamma.dist(2, 2), not {prior!r}."
        )
    if prior.support[0] < lower or prior.support[1] > upper:
        raise InputError(
            f"{name} lies between {lower} and {upper}, which {prior} does not respect."
        )
