"""Deaths and exposures by year and age group, and the laws that the deaths can follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln, xlog1py, xlogy

from bayesmort.demography.counts import with_exposures
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, listing, spans

LIKELIHOODS = ("poisson", "negative_binomial", "binomial")


@dataclass(frozen=True)
class Cells:
    """Deaths and exposures (year, age group), zero where missing. `middle` is each group's age."""

    years: np.ndarray
    ages: np.ndarray
    middle: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(
        cls, data: xr.Dataset, limits: Sequence[int], shocks: Sequence[int], least_years: int
    ) -> tuple["Cells", list[str]]:
        """One series within these `limits` of age, and notes on it."""
        years = np.arange(data["year"][0].item(), data["year"][-1].item() + 1)
        deaths, exposure, notes = with_exposures(data.reindex(year=years))
        ages, widths = data["age"].to_numpy(), data["age_width"].to_numpy()
        known = np.isfinite(deaths[0, 0]) & (exposure[0, 0] > 0) & ~np.isin(years, shocks)[:, None]
        inside = (ages >= limits[0]) & (ages <= limits[1])
        if (chosen := inside & known.any(axis=0)).sum() < 3:
            raise InputError(
                f"The data have under three age groups from {limits[0]} to {limits[1]}: "
                f"{listing(ages[chosen])}."
            )
        if (used := known[:, chosen].any(axis=1)).sum() < least_years:
            raise InputError(
                f"Too few years: {data['population'].item()} has {used.sum()} "
                f"({spans(years[used])}), and at least {least_years} are needed."
            )
        if (unused := ~inside & known.any(axis=0)).any():
            notes.append(
                f"The data at ages {spans(ages[unused], int(np.median(widths[:-1])))} were not "
                f"used: this model fits {limits[0]} to {limits[1]} (--ages)."
            )
        # Years without data at either end are the walk's to fill, not the sampler's.
        span = slice(used.argmax(), len(used) - used[::-1].argmax())
        counts = (np.where(known, x[0, 0], 0)[span, chosen] for x in (deaths, exposure))
        middle = ages + np.minimum((widths - 1) / 2, 5 * (ages < OPEN_AGE))
        return cls(years[span], ages[chosen], middle[chosen], *counts), notes

    @property
    def _mean_rate(self) -> np.ndarray:
        return (self.deaths.sum(axis=0) + 0.5) / self.exposure.sum(axis=0)

    @property
    def expected(self) -> np.ndarray:
        """The deaths at each age's mean rate, which say how much a cell can tell."""
        return self.exposure * self._mean_rate

    def crude_log_rate(self) -> np.ndarray:
        """For starting values: empty and thin cells lean on their age's mean."""
        return np.log((self.deaths + 1) / (self.exposure + 1 / self._mean_rate))

    def cohorts(self, ahead: int = 0) -> np.ndarray:
        """Each cell's position among the cohorts, oldest first."""
        age = self.middle.astype(int)
        return np.arange(len(self.years) + ahead)[:, None] + age[-1] - age

    @property
    def born(self) -> np.ndarray:
        return self.years[0] - int(self.middle[-1]) + np.arange(self.cohorts().max() + 1)

    def labelled(self, values: np.ndarray, name: str = "deaths") -> xr.Dataset:
        """([draw,] year, age), and NaN where nobody was at risk."""
        dims = ("draw", "year", "age")[-values.ndim :]
        values = np.where(self.exposure > 0, values, np.nan)
        return xr.Dataset({name: (dims, values)}, {"year": self.years, "age": self.ages})


@dataclass(frozen=True)
class Law:
    """Of the deaths, given a predictor: log m or, if `logit`, the logit of q.

    A negative binomial's `size` is the inverse square of its overdispersion.
    """

    likelihood: str
    logit: bool
    cells: Cells

    @property
    def _binomial(self) -> bool:
        return self.likelihood == "binomial"

    @property
    def _at_risk(self) -> np.ndarray:
        """The binomial's exposure is the initial one."""
        deaths, exposure = self.cells.deaths, self.cells.exposure
        at_risk = np.maximum(exposure + deaths / 2, deaths) if self._binomial else exposure
        return np.where(exposure > 0, at_risk, 1)

    def log_rate(self, predictor: Any, xp: Any = np) -> Any:
        if self._binomial:  # m = q / (1 − q/2), as its exposure assumes
            return predictor - xp.log1p(xp.exp(predictor) / 2)
        # m = −log(1 − q) under a constant force within the year.
        return xp.log(xp.log1p(xp.exp(predictor))) if self.logit else predictor

    def crude_predictor(self) -> np.ndarray:
        crude = self.cells.crude_log_rate()
        return np.log(np.expm1(np.exp(crude))) if self.logit or self._binomial else crude

    def observe(self, predictor: Any, size: Any = None, accelerated: bool = False) -> None:
        """Add the deaths to the current PyMC model. A cell without exposure holds 0."""
        if accelerated:
            return self._add_deviance(predictor, size)
        from bayesmort.inference.sampler import dims_of, pm, pt

        cells = self.cells
        known = cells.exposure > 0

        # PyMC's own densities, called directly because deaths may be fractional.
        def logp(deaths: Any, mean: Any, size: Any = None) -> Any:
            if self._binomial:
                return known * pm.Binomial.logp(deaths, self._at_risk, mean / self._at_risk)
            if size is None:
                return known * pm.Poisson.logp(deaths, mean)
            return known * pm.NegativeBinomial.logp(deaths, size, size / (size + mean))

        def random(mean: np.ndarray, *dispersion: np.ndarray, rng: Any, size: Any) -> np.ndarray:
            return known * self.drawn(mean, rng, *dispersion)

        pm.CustomDist(
            "counts",
            self.mean(predictor, pt),
            *([] if size is None else [size]),
            logp=logp,
            random=random,
            observed=cells.deaths,
            dims=dims_of({"year": cells.years, "age": cells.ages}),
        )

    def _add_deviance(self, predictor: Any, size: Any) -> None:
        """The same likelihood up to a constant, in fewer operations and with less rounding."""
        from bayesmort.inference.sampler import data, pm, pt

        cells = self.cells
        deaths, at_risk = data(cells.deaths), data(self._at_risk * (cells.exposure > 0))
        if self._binomial:
            crude = self.crude_predictor()
            lost = at_risk * (pt.softplus(predictor) - data(np.logaddexp(0, crude)))
            pm.Potential("counts", (deaths * (predictor - data(crude)) - lost).sum())
            return
        log_rate = self.log_rate(predictor, pt)
        terms, mean = deaths * (log_rate - data(cells.crude_log_rate())), at_risk * pt.exp(log_rate)
        if size is None:
            terms += deaths - mean
        else:
            terms += pt.gammaln(deaths + size) - pt.gammaln(size) - deaths * pt.log(size)
            terms -= (deaths + size) * pt.log1p(mean / size)
        pm.Potential("counts", terms.sum())

    def mean(self, predictor: Any, xp: Any = np) -> Any:
        if self._binomial:
            return self._at_risk / (1 + xp.exp(-predictor))
        return self._at_risk * xp.exp(self.log_rate(predictor, xp))

    def log_density(self, deaths: np.ndarray, mean: np.ndarray, size: Any = None) -> np.ndarray:
        """In full, so that models compare. SciPy's would refuse fractional deaths."""
        if self._binomial:
            n, q = self._at_risk, np.minimum(mean / self._at_risk, 1)
            ways = -betaln(deaths.round() + 1, np.maximum(n.round() - deaths.round(), 0) + 1)
            left = np.maximum(n - deaths, 0)
            return ways - np.log(n.round() + 1) + xlogy(deaths, q) + xlog1py(left, -q)
        if size is None:
            return xlogy(deaths, mean) - mean - gammaln(deaths + 1)
        ways = -betaln(deaths + 1, size) - np.log(deaths + size)
        return ways + xlogy(deaths, mean / (mean + size)) - size * np.log1p(mean / size)

    def drawn(self, mean: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        if self._binomial:
            n = np.ceil(self._at_risk).astype(int)
            return rng.binomial(n, mean / n) * 1.0
        return rng.poisson(mean if size is None else rng.gamma(size, mean / size)) * 1.0

    def residuals(self, deaths: np.ndarray, mean: np.ndarray, size: Any = None) -> np.ndarray:
        """Deviance residuals, and NaN where nobody was at risk."""
        lost = self.log_density(deaths, deaths, size) - self.log_density(deaths, mean, size)
        found = np.sign(deaths - mean) * np.sqrt(2 * np.maximum(lost, 0))
        return np.where(self.cells.exposure > 0, found, np.nan)
