"""The ways in which an index can move.

Priors are in the index's own units, per year. A prior left as None gets a default, scaled to the
index; printing a model shows them all. `LocalTrend`'s long-run drift is informative: it carries
about a quarter of the weight in a fit to forty years. `transitory=False` drops the part of each
year's movement that is forgotten the year after.
"""

from dataclasses import dataclass, fields
from typing import ClassVar

from bayesmort.inference.priors import (
    Beta,
    Normal,
    Prior,
    Uniform,
    about,
    adopt_priors,
    require_within,
)
from bayesmort.inference.specification import Tagged


@dataclass(frozen=True)
class Index:
    """What the defaults need to know of an index."""

    name: str
    # The change that goes with a fall of 1 in log mortality at the ages that it governs.
    unit: float
    # Whether it is expected to keep moving as mortality falls.
    trending: bool = True
    # If so, the usual yearly fall of that log mortality.
    pace: float = 0.015


@dataclass(frozen=True, kw_only=True)
class Dynamics(Tagged):
    tag: ClassVar[str] = "dynamics"
    drift: Prior | None = None
    volatility: Prior | None = None
    transitory: Prior | bool = True

    def __post_init__(self) -> None:
        adopt_priors(self)
        for field in fields(self):
            value = getattr(self, field.name)
            if not (isinstance(value, bool) and field.name in ("transitory", "trend")):
                lower = -float("inf") if field.name == "drift" else 0
                upper = 1 if field.name == "persistence" else float("inf")
                require_within(f"{type(self).__name__}.{field.name}", value, lower, upper)

    def priors(self, index: Index) -> dict[str, Prior]:
        """Every prior, with the defaults filled in."""
        priors = self._defaults(index)
        priors |= {name: own for name in priors if isinstance(own := getattr(self, name), Prior)}
        return {name: prior for name, prior in priors.items() if getattr(self, name) is not False}

    def _defaults(self, index: Index) -> dict[str, Prior]:
        size = abs(index.unit)
        return {
            "drift": Normal(index.pace * index.unit if index.trending else 0, 0.05 * size),
            "volatility": about(0.015 * size, 1),
            "transitory": about(0.012 * size, 1),
        }


@dataclass(frozen=True, kw_only=True)
class RandomWalk(Dynamics):
    """A random walk with a constant, uncertain drift."""


@dataclass(frozen=True, kw_only=True)
class LocalTrend(Dynamics):
    """A random walk whose drift wanders about a long-run `drift`, by `drift_volatility`."""

    drift_volatility: Prior | None = None

    def _defaults(self, index: Index) -> dict[str, Prior]:
        size = abs(index.unit)
        return super()._defaults(index) | {
            "drift": Normal(index.pace * index.unit, index.pace / 2 * size)
            if index.trending
            else Normal(0, 0.002 * size),
            "volatility": about(0.01 * size, 0.7),
            "transitory": about(0.01 * size, 0.7),
            "drift_volatility": about((0.006 if index.trending else 0.004) * size, 0.5),
        }


@dataclass(frozen=True, kw_only=True)
class AR1(Dynamics):
    """AR(1) about an uncertain level, or about a straight line with `trend=True`."""

    trend: bool = False
    persistence: Prior | None = None

    def _defaults(self, index: Index) -> dict[str, Prior]:
        priors = super()._defaults(index) | {"persistence": Beta(4, 2)}
        if not self.trend and self.drift is None:
            del priors["drift"]
        return priors


@dataclass(frozen=True, kw_only=True)
class Curve(Dynamics):
    """The paper's rule for k: a random walk about its slowing curve, times the factor `drift`."""

    def _defaults(self, index: Index) -> dict[str, Prior]:
        return super()._defaults(index) | {"drift": Normal(1, 0.5)}


@dataclass(frozen=True, kw_only=True)
class Regression(Dynamics):
    """The paper's rule for S and g: a line in k, of slope `drift`, with AR(1) errors."""

    persistence: Prior | None = None

    def _defaults(self, index: Index) -> dict[str, Prior]:
        slope = Normal(0, abs(index.unit) / 20)
        # The rule says that errors fade. Left free, they come to explain the trend instead of k.
        return super()._defaults(index) | {"drift": slope, "persistence": Uniform(0, 0.7)}
