"""Life tables and annuities, draw by draw."""

import numpy as np
import xarray as xr
from scipy.special import exprel

from bayesmort.demography import life_table as tables
from bayesmort.demography.counts import counts_of, observed_history, recent_years
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, unknown_name
from bayesmort.projection.ensemble import Projection
from bayesmort.projection.life_expectancy import annual_e0
from bayesmort.projection.quantities import require_life_table
from bayesmort.runtime.limits import require_memory, whole_number

_TIMINGS = ("due", "immediate", "continuous")


def _log_rate(projection: Projection) -> xr.DataArray:
    if not isinstance(projection, Projection) or "log_rate" not in projection._with_rates():
        raise InputError("This needs a mortality projection with rates by age.")
    return projection._with_rates()["log_rate"]


def life_table(source: Projection | xr.Dataset) -> xr.Dataset:
    """Period life tables (m, q, l, d, L, T, e; radix 1) of a projection or of observed data.

    Parameters
    ----------
    source : Projection or Dataset
        A projection of mortality, or the result of `read_mortality`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> round(bm.life_table(m)["e"].sel(year=2060, age=0).item())
    91
    """
    if isinstance(source, xr.Dataset):
        m = observed_history(counts_of(recent_years(source, None)[0]))["rate"]
    else:
        log_rate = _log_rate(source)
        require_life_table(log_rate, log_rate["age"][0].item(), "A life table")
        require_memory(
            log_rate.size * 8 * 16, "These life tables", "Select fewer years or draws with .sel."
        )
        m = xr.apply_ufunc(np.exp, log_rate.compute().astype(float))
    columns = [
        tables.life_table(m.sel(sex=sex).to_numpy(), sex, m["age"][0].item())
        for sex in m["sex"].to_numpy()
    ]
    return xr.Dataset(
        {
            name: m.copy(data=np.stack([each[name] for each in columns], axis=1))
            for name in columns[0]
        }
    )


def cohort_life_table(projection: Projection, age: int, year: int | None = None) -> xr.Dataset:
    """m, q, l and e by age, for those aged exactly `age` at the start of `year`.

    The force of mortality is constant within each year of age and from 110 on. Cohort life
    expectancy is `e` at `age`.

    Parameters
    ----------
    projection : Projection
        A projection of mortality.
    age : int
        The exact age at the start of `year`.
    year : int
        The first year. By default, the first that is projected.

    Examples
    --------
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> cohort = bm.cohort_life_table(m, age=65, year=2011)["e"].sel(age=65)
    >>> cohort.item() > m.quantity("e65").sel(year=2011).item()
    True
    """
    m = _cohort_rates(projection, age, year)
    force, hazard = m.to_numpy(), np.cumsum(m.to_numpy(), axis=-1)
    l, q = np.exp(force - hazard), -np.expm1(-force)
    q[..., -1] = 1
    e = np.cumsum((l * q / force)[..., ::-1], axis=-1)[..., ::-1] / l
    return xr.Dataset({"m": m, "q": m.copy(data=q), "l": m.copy(data=l), "e": m.copy(data=e)})


def annuity(
    projection: Projection, age: int, interest: float, year: int | None = None, timing: str = "due"
) -> xr.DataArray:
    """The value (population, sex, draw) of 1 a year for life, on the cohort's projected rates.

    For a capital requirement take `.quantile(0.995, "draw")`.

    Parameters
    ----------
    projection : Projection
        A projection of mortality.
    age : int
        The exact age at the start of `year`.
    interest : float
        A yearly fraction, such as 0.03.
    year : int
        The first year. By default, the first that is projected.
    timing : str
        Payments are at the start of each year ("due"), at its end ("immediate") or "continuous".

    Examples
    --------
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> due, immediate = (bm.annuity(m, 65, 0.03, timing=each) for each in ("due", "immediate"))
    >>> round((due - immediate).item(), 3)
    1.0
    """
    return discounted_payments(projection, age, interest, year, timing).sum("age", skipna=False)


def discounted_payments(
    projection: Projection, age: int, interest: float, year: int | None, timing: str
) -> xr.DataArray:
    """The present value of the payment for each year of age. The last is for all from 110 on."""
    if timing not in _TIMINGS:
        raise unknown_name("timing", timing, _TIMINGS)
    if not -0.1 < interest < 0.5:
        raise InputError(f"interest is a yearly fraction, such as 0.03 for 3%, not {interest}.")
    m = _cohort_rates(projection, age, year)
    force = m.to_numpy() + np.log1p(interest)
    if (force[..., -1] <= 0).any():
        raise InputError(f"At an interest of {interest} the annuity has no finite value.")
    reached = np.exp(force - np.cumsum(force, axis=-1))
    reached[..., -1] /= -np.expm1(-force[..., -1])  # the open group is a geometric series
    paid = {"due": 1, "immediate": np.exp(-force), "continuous": exprel(-force)}[timing]
    return m.copy(data=reached * paid).rename("annuity")


def _cohort_rates(projection: Projection, age: int, year: int | None) -> xr.DataArray:
    _log_rate(projection)
    log_rate = _log_rate(annual_e0(projection))
    require_life_table(log_rate, whole_number("age", age, 0, OPEN_AGE), f"A cohort from age {age}")
    first, last = log_rate["year"].to_numpy()[[0, -1]]
    year = first if year is None else year
    ages, years = np.arange(age, OPEN_AGE + 1), np.arange(year, year + OPEN_AGE - age + 1)
    if not np.isin(years, log_rate["year"]).all():
        raise InputError(
            f"Those aged {age} in {year} need rates for {year}-{years[-1]}, and the projection "
            f"covers {first}-{last}." + f" Project until {years[-1]}." * bool(years[-1] > last)
        )
    diagonal = np.stack(
        [log_rate.sel(year=t, age=x).to_numpy() for t, x in zip(years, ages, strict=True)], axis=-1
    )
    coords = {dim: log_rate[dim].to_numpy() for dim in ("population", "sex", "draw")} | {
        "age": ages
    }
    return xr.DataArray(np.exp(diagonal.astype(float)), coords, list(coords))
