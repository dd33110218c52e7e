"""The deterministic analyses of past mortality."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.demography import comparison, laws, lifespan
from bayesmort.demography.counts import Counts, counts_of, observed_history, recent_years
from bayesmort.demography.graduation import AGES, OPEN_AGE, graduate
from bayesmort.demography.life_table import life_table
from bayesmort.errors import InputError, spans
from bayesmort.runtime.display import Described

_OLD_AGES = slice(75, 99)
_COMPARED_AGES = slice(50, 99)


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Described):
    """`surfaces` holds `residual` and `outside` by model, and `rho` and `tau`, by year and age."""

    surfaces: xr.Dataset
    modal_age: pd.DataFrame
    rectangularization: pd.DataFrame
    notes: Sequence[str] = ()

    @property
    def fit(self) -> pd.DataFrame:
        """Root mean square residuals at 50 to 99 and at 75 to 99, where all have a fit."""
        square = (self.surfaces["residual"] ** 2).where(
            self.surfaces["residual"].notnull().all("model")
        )
        table = {
            "rmse": np.sqrt(square.sel(age=_COMPARED_AGES).mean(["year", "age"])),
            "rmse_old": np.sqrt(square.sel(age=_OLD_AGES).mean(["year", "age"])),
            "outside_old": self.surfaces["outside"].sel(age=_OLD_AGES).mean(["year", "age"]),
        }
        return xr.Dataset(table).to_dataframe(["population", "sex", "model"]).reset_index()

    @property
    def binomial(self) -> pd.DataFrame:
        """By age, the share of years outside each model's 99.99% binomial interval."""
        share = self.surfaces["outside"].mean("year").to_dataset("model")
        return share.to_dataframe(["population", "sex", "age"]).reset_index()

    @property
    def verdicts(self) -> dict[str, str]:
        """For each population and sex, whether old-age mortality has declined or shifted."""
        found = {}
        for (population, sex), table in self.fit.groupby(["population", "sex"], sort=False):
            decline, shift = table.set_index("model")["rmse_old"][["LC", "LD"]]
            word = (
                "Shifting"
                if shift < 0.9 * decline
                else "Declining"
                if decline < 0.9 * shift
                else "No clear difference"
            )
            found[f"{population}, {sex}"] = (
                f"{word}: at 75 to 99 the shift model (LD) misses log rates by {shift:.3f}, and "
                f"the decline model (LC) by {decline:.3f}."
            )
        return found

    def _description(self) -> tuple[str, Mapping[str, str]]:
        heading = f"Mortality analysis, {spans(self.surfaces['year'].to_numpy())}"
        return heading, self.verdicts | ({"notes": "\n".join(self.notes)} if self.notes else {})


def analyze(data: xr.Dataset, window: int | None = 50) -> Analysis:
    """Is mortality declining or shifting? The models are compared over the last `window` years.

    The modal age and the rectangularization indices are given for every year.

    Parameters
    ----------
    data : Dataset
        From `read_mortality`.
    window : int or None
        The years to compare the models on, counted back from the last. None takes all.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> year, age = np.mgrid[2000:2020, :101].reshape(2, -1)
    >>> deaths = 3 * np.exp(0.1 * age - 0.02 * (year - 2000))
    >>> table = pd.DataFrame({"year": year, "age": age, "deaths": deaths, "exposure": 1e5})
    >>> data = bm.read_mortality(table, sex="female")
    >>> len(bm.analyze(data).modal_age)
    20
    """
    recent, notes = recent_years(data, window)
    counts, every = counts_of(recent), counts_of(recent_years(data, None)[0])
    counts.require_years(10)
    rates = observed_history(every, 0.5)["rate"].to_numpy()
    shapes, modes = [], []
    for at, _, _ in every.each_series():
        labels = {
            "population": every.populations[at[0]],
            "sex": every.sexes[at[1]],
            "year": every.years[every.usable[at]],
        }
        m = rates[at][every.usable[at]]
        shapes.append(pd.DataFrame(labels | lifespan.rectangularization(m, every.sexes[at[1]])))
        modes.append(pd.DataFrame(labels | {"modal_age": lifespan.modal_age(m)}))
    surfaces, parts = _compared(counts)
    modal_age = pd.concat(modes).merge(parts, how="left", on=["population", "sex", "year"])
    return Analysis(
        surfaces, modal_age, pd.concat(shapes, ignore_index=True), tuple(notes + counts.notes)
    )


def _compared(counts: Counts) -> tuple[xr.Dataset, pd.DataFrame]:
    ages = comparison.ADULT_AGES
    residual, outside = np.full(
        (2, *counts.usable.shape[:2], len(comparison.MODELS), len(counts.years), len(ages)), np.nan
    )
    rho, tau = np.full((2, *counts.usable.shape, len(ages)), np.nan)
    parts = []
    for at, deaths, exposure in counts.each_series():
        used, log_rate = counts.usable[at], graduate(deaths, exposure)
        fitted = comparison.fitted_log_rates(log_rate)
        residual[at][:, used] = log_rate[:, ages] - fitted
        outside[at][:, used] = comparison.outside_binomial(
            fitted, deaths[:, ages], exposure[:, ages]
        )
        rho[at][used], tau[at][used] = comparison.improvement_and_age_increase(
            log_rate, counts.years[used]
        )
        labels = {
            "population": counts.populations[at[0]],
            "sex": counts.sexes[at[1]],
            "year": counts.years[used],
        }
        parts.append(pd.DataFrame(labels | comparison.modal_age_parts(log_rate)))
    plane = {"year": counts.years, "age": ages}
    surfaces = {"rho": counts.labelled(rho, **plane), "tau": counts.labelled(tau, **plane)}
    for name, values in {"residual": residual, "outside": outside}.items():
        surfaces[name] = counts.labelled(values, model=np.array(comparison.MODELS), **plane)
    return xr.Dataset(surfaces), pd.concat(parts)


def fit_law(
    data: xr.Dataset,
    law: str,
    year: int | None = None,
    ages: tuple[int, int] | None = None,
    standard_year: int | None = None,
) -> pd.DataFrame:
    """The parameters of a law of mortality in one year (or the last), by population and sex.

    Parameters
    ----------
    data : Dataset
        From `read_mortality`.
    law : str
        gompertz, makeham, kannisto, shifting_logistic, logistic, weibull, quadratic, siler or
        heligman_pollard, each fitted by Poisson likelihood; or brass, which relates the survival
        curve to that of `standard_year`.
    year : int
        By default, the last.
    ages : (int, int)
        The first and the last age. By default, those that the law is meant for.
    standard_year : int
        For brass. By default, the first year.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> year, age = np.mgrid[2000:2020, :101].reshape(2, -1)
    >>> deaths = 3 * np.exp(0.1 * age - 0.02 * (year - 2000))
    >>> table = pd.DataFrame({"year": year, "age": age, "deaths": deaths, "exposure": 1e5})
    >>> data = bm.read_mortality(table, sex="female")
    >>> round(bm.fit_law(data, "gompertz")["b"].item(), 3)
    0.1
    """
    first, last = ages or ((1, 95) if law == "brass" else laws.law_named(law).ages)
    if isinstance(data, xr.Dataset) and "year" in data.coords and "year" not in data.dims:
        data = data.expand_dims("year")
    data = recent_years(data, None)[0]
    counts = counts_of(data, (0, 74) if law == "brass" else (min(first, 70), min(last, 74)))
    chosen, rows = AGES[first : min(last, OPEN_AGE - 1) + 1], []
    for at, deaths, exposure in counts.each_series():
        years = counts.years[counts.usable[at]].tolist()
        wanted = [year or max(years, default=0), standard_year or min(years, default=0)]
        if absent := set(wanted) - set(years):
            raise InputError(
                f"{counts.name(at)} has no data for {spans(absent)}, only for {spans(years)}."
            )
        t = [years.index(each) for each in wanted]
        if law == "brass":
            survivors = life_table(np.exp(graduate(deaths[t], exposure[t])), counts.sexes[at[1]])[
                "l"
            ]
            found = laws.brass(*survivors[:, chosen])
        else:
            found = laws.fit_rates(law, chosen, deaths[t[0], chosen], exposure[t[0], chosen])
        rows.append(
            {
                "population": counts.populations[at[0]],
                "sex": counts.sexes[at[1]],
                "year": wanted[0],
                "law": law,
            }
            | found
        )
    return pd.DataFrame(rows)
