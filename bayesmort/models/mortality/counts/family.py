"""The six standard models of death counts, as in StMoMo (Villegas, Kaishev and Millossovich 2018).

Indices are random walks with drift, and cohort effects an AR(1). With grouped ages, a cell belongs
to the cohort at the middle of its group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from bayesmort.models.mortality.counts.base import CountModel
from bayesmort.models.mortality.counts.structure import Form


@dataclass(frozen=True, kw_only=True)
class PoissonLeeCarter(CountModel):
    """log m = a(x) + b(x) k(t), with b summing to 1 and k to 0 (Brouhns et al. 2002).

    `drift` and `volatility` are those of the mean log rate: of k over the number of ages.

    Parameters
    ----------
    ages : (int, int)
        The first and the last age to fit.
    likelihood : str
        "poisson"; "negative_binomial", which allows overdispersion; or "binomial", which puts the
        model on the logit of q, with initial exposures.
    priors : mapping
        Replacements for priors, by their printed names: see `describe_priors`.
    window, shocks, sampler
        As for `LeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.PoissonLeeCarter(likelihood="negative_binomial")
    >>> model.name, model.index_names
    ('poisson-lc', ('k',))
    """

    name: ClassVar[str] = "poisson-lc"
    form: ClassVar[Form] = Form(free_loading=True)
    ages: Sequence[int] = (0, 100)


@dataclass(frozen=True, kw_only=True)
class CairnsBlakeDowd(CountModel):
    """logit q = k(t) + k2(t) (x − mean age), for old ages (Cairns, Blake and Dowd 2006).

    Parameters
    ----------
    ages, likelihood, window, shocks, priors, sampler
        As for `PoissonLeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.CairnsBlakeDowd(ages=(60, 95), likelihood="binomial")
    >>> model.name, model.index_names
    ('cbd', ('k', 'k2'))
    """

    name: ClassVar[str] = "cbd"
    form: ClassVar[Form] = Form(2, age_effect=False, logit=True)


@dataclass(frozen=True, kw_only=True)
class AgePeriodCohort(CountModel):
    """log m = a(x) + k(t) + c(t − x), where c has no level or trend (Currie 2006).

    Parameters
    ----------
    ages, likelihood, window, shocks, priors, sampler
        As for `PoissonLeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.AgePeriodCohort(ages=(50, 90))
    >>> model.name, model.index_names
    ('apc', ('k',))
    """

    name: ClassVar[str] = "apc"
    form: ClassVar[Form] = Form(cohort_degree=1)


@dataclass(frozen=True, kw_only=True)
class RenshawHaberman(CountModel):
    """log m = a(x) + b(x) k(t) + c(t − x) (Haberman and Renshaw 2011).

    c has no level and, as in Hunt and Villegas (2015), no trend, which data can hardly tell from
    that of k.

    Parameters
    ----------
    ages, likelihood, window, shocks, priors, sampler
        As for `PoissonLeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.RenshawHaberman(ages=(60, 89), window=50)
    >>> model.name, model.index_names
    ('rh', ('k',))
    """

    name: ClassVar[str] = "rh"
    form: ClassVar[Form] = Form(free_loading=True, cohort_degree=1)


@dataclass(frozen=True, kw_only=True)
class M7(CountModel):
    """CBD with k3(t) ((x − mean age)² − its mean) and c(t − x) (Cairns et al. 2009).

    Parameters
    ----------
    ages, likelihood, window, shocks, priors, sampler
        As for `PoissonLeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.M7(likelihood="binomial")
    >>> model.name, model.index_names
    ('m7', ('k', 'k2', 'k3'))
    """

    name: ClassVar[str] = "m7"
    form: ClassVar[Form] = Form(3, age_effect=False, cohort_degree=2, logit=True)


@dataclass(frozen=True, kw_only=True)
class Plat(CountModel):
    """log m = a(x) + k(t) + k2(t) (mean age − x) + c(t − x): Plat's (2009) form for old ages.

    Parameters
    ----------
    ages, likelihood, window, shocks, priors, sampler
        As for `PoissonLeeCarter`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> model = bm.Plat(shocks=[2020, 2021])
    >>> model.name, model.index_names
    ('plat', ('k', 'k2'))
    """

    name: ClassVar[str] = "plat"
    form: ClassVar[Form] = Form(2, cohort_degree=2, slope_sign=-1)
