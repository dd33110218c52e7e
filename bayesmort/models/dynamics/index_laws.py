"""The ways in which an index can move.

Priors are in the index's own units, per year. A prior left as None gets a default, scaled to the
index; printing a model shows them all. `LocalTrend`'s long-run drift is informative: it carries
about a quarter of the weight in a fit to forty years. `transitory=False` drops the part of each
year's movement that is forgotten the year after.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from bayesmort.errors import InputError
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
from bayesmort.runtime import limits

# The fields that are not priors.
_DRIVERS = ("on", "process", "until")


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
    # Whether its model lets a user's covariate or process drive it.
    drivable: bool = False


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
            is_switch = isinstance(value, bool) and field.name in ("transitory", "trend")
            if not is_switch and field.name not in _DRIVERS:
                lower = -float("inf") if field.name == "drift" else 0
                upper = 1 if field.name == "persistence" else float("inf")
                require_within(f"{type(self).__name__}.{field.name}", value, lower, upper)

    @property
    def _is_driven(self) -> bool:
        """Whether the index follows a user's covariate or process."""
        return False

    def priors(self, index: Index) -> dict[str, Prior]:
        """Every prior, with the defaults filled in."""
        if self._is_driven and not index.drivable:
            raise InputError("Only the indices of bm.TVF can follow a covariate or a process.")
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
    """A random walk with a constant, uncertain drift.

    x[t] = x[t-1] + drift + a normal step, and each year adds a transitory shock.

    Parameters
    ----------
    drift : prior, optional
        The mean yearly change.
    volatility : prior, optional
        The standard deviation of the steps.
    transitory : prior or bool
        The standard deviation of the shock that lasts one year; False for none.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.TVF(S=RandomWalk(drift=bm.Normal(0.1, 0.05))).describe_priors()["drift[S]"]
    'Normal(0.1, 0.05)'
    """


@dataclass(frozen=True, kw_only=True)
class LocalTrend(Dynamics):
    """A random walk whose drift wanders about a long-run `drift`, by `drift_volatility`.

    Parameters
    ----------
    drift : prior, optional
        The mean yearly change in the long run.
    volatility : prior, optional
        The standard deviation of the steps.
    transitory : prior or bool
        The standard deviation of the shock that lasts one year; False for none.
    drift_volatility : prior, optional
        The standard deviation of the drift about its long-run value.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.TVF(k=LocalTrend(drift=bm.Normal(-0.6, 0.2))).describe_priors()["drift[k]"]
    'Normal(-0.6, 0.2)'
    """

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
    """AR(1) about an uncertain level, or about a straight line with `trend=True`.

    Parameters
    ----------
    drift : prior, optional
        The slope of the line. Giving it implies `trend`.
    volatility : prior, optional
        The standard deviation of the innovations.
    transitory : prior or bool
        The standard deviation of the shock that lasts one year; False for none.
    trend : bool
        Whether the level follows a line.
    persistence : prior, optional
        The share of a deviation that is left a year later, from 0 to 1.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.TVF(g=AR1(persistence=bm.Beta(9, 1))).describe_priors()["persistence[g]"]
    'Beta(9, 1)'
    """

    trend: bool = False
    persistence: Prior | None = None

    def _defaults(self, index: Index) -> dict[str, Prior]:
        priors = super()._defaults(index) | {"persistence": Beta(4, 2)}
        if not self.trend and self.drift is None:
            del priors["drift"]
        return priors


@dataclass(frozen=True, kw_only=True)
class Curve(Dynamics):
    """A random walk about a curve: the paper's slowing curve of k, or your own PyMC `process`.

    Parameters
    ----------
    drift : prior, optional
        The factor on the paper's curve. A `process` has none.
    volatility : prior, optional
        The standard deviation of the walk's steps.
    transitory : prior or bool
        The standard deviation of the shock that lasts one year; False for none.
    process : callable, optional
        Takes the years from the first of the data through `until`, declares PyMC variables, and
        returns one value for each year. It can drive k, S or g. Its level does not matter.
    until : int, optional
        The last year of the `process`, and so the last that can be projected.

    Examples
    --------
    >>> import bayesmort as bm, pymc as pm
    >>> def slowing(years):
    ...     total, pace = pm.Normal("total", -100, 30), pm.HalfNormal("pace", 0.02)
    ...     return total * (1 - pm.math.exp(-pace * (years - years[0])))
    >>> "drift[k]" in bm.TVF(k=Curve(process=slowing, until=2100)).describe_priors()
    False
    """

    process: Callable[[np.ndarray], Any] | None = None
    until: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.process is None and self.until is None:
            return
        if not callable(self.process) or self.until is None:
            raise InputError(
                "Curve needs both `process`, a function of the years, and `until`, its last year."
            )
        limits.whole_number("until", self.until, limits.FIRST_YEAR, 9999)
        if self.drift is not None:
            raise InputError("A Curve with a `process` has no `drift`. Put it into the process.")

    @property
    def _is_driven(self) -> bool:
        return self.process is not None

    def _defaults(self, index: Index) -> dict[str, Prior]:
        priors = super()._defaults(index) | {"drift": Normal(1, 0.5)}
        if self._is_driven:
            del priors["drift"]
        return priors


@dataclass(frozen=True, kw_only=True)
class Regression(Dynamics):
    """A line with AR(1) errors: in k, which is the paper's rule for S and g, or in a covariate.

    Parameters
    ----------
    drift : prior, optional
        The slope. A covariate needs it, since the default could not know the covariate's unit.
    volatility : prior, optional
        The standard deviation of the errors' innovations.
    transitory : prior or bool
        The standard deviation of the shock that lasts one year; False for none.
    persistence : prior, optional
        The share of an error that is left a year later, from 0 to 1.
    on : dict, pandas.Series or xarray.DataArray, optional
        A covariate by year, for every year that is fitted or projected. It can drive k, S or g,
        and its future is taken as known.

    Examples
    --------
    >>> import bayesmort as bm
    >>> smokers = {year: 40 - 0.3 * (year - 1970) for year in range(1970, 2071)}
    >>> bm.TVF(k=Regression(on=smokers, drift=bm.Normal(3, 2))).describe_priors()["drift[k]"]
    'Normal(3, 2)'
    """

    persistence: Prior | None = None
    on: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.on is not None:
            object.__setattr__(self, "on", _by_year(self.on))
            if self.drift is None:
                raise InputError(
                    "A Regression on a covariate needs `drift`: the prior of the index's change "
                    "for one unit of the covariate, such as bm.Normal(0, 1)."
                )

    @property
    def _is_driven(self) -> bool:
        return self.on is not None

    def _defaults(self, index: Index) -> dict[str, Prior]:
        slope = Normal(0, abs(index.unit) / 20)
        # The rule says that errors fade. Left free, they come to explain the trend instead of k.
        return super()._defaults(index) | {"drift": slope, "persistence": Uniform(0, 0.7)}


def _by_year(covariate: Any) -> tuple[tuple[int, float], ...]:
    """As pairs of a year and a value, which compare, hash and can be saved."""
    try:
        series = covariate.to_series() if hasattr(covariate, "to_series") else covariate
        pairs = series.items() if hasattr(series, "items") else series
        years, values = np.array([(float(year), float(value)) for year, value in pairs]).T
    except (TypeError, ValueError):
        raise InputError(
            "`on` must give one number for each year, as a dict, a Series or a DataArray does."
        ) from None
    if (years % 1 != 0).any() or len(set(years)) < len(years):
        raise InputError("The years of `on` must be whole numbers, and each may occur only once.")
    known = np.isfinite(values)
    return tuple(
        sorted(zip(years[known].astype(int).tolist(), values[known].tolist(), strict=True))
    )
