"""The deterministic projection of Ishii (2014, section 6.1.2)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.demography.engine import OLD_START, intercept_change, run_tvf
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.indices import (
    BASELINE_YEARS,
    check_indices,
    given_decomposition,
    has_indices,
    indices_of,
)
from bayesmort.demography.lee_carter import komatsu_curve
from bayesmort.demography.life_table import close_at
from bayesmort.demography.linear_difference import location
from bayesmort.inference.fitted_part import Part
from bayesmort.models.mortality.base import LEAST_YEARS, MortalityModel, rate_trajectories


@dataclass(frozen=True, kw_only=True)
class Ishii2014(MortalityModel):
    """The paper's own rule: a slowing curve for k, and S and g as straight lines in k.

    It has one trajectory and no intervals. `fit` takes mortality data or indices.

    Parameters
    ----------
    window : int or None
        The most years to fit, counted back from the last. None fits all.
    shocks : sequence of int
        Years, such as 2020 to 2022, that are shown but not fitted.
    sampler : Sampler
        Not used, as nothing is sampled.

    Examples
    --------
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> round(m.quantity("e0").sel(year=2060).item())
    91
    """

    @property
    def name(self) -> str:
        return "ishii2014"

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        return (
            check_indices(data, LEAST_YEARS, self.shocks)
            if has_indices(data)
            else super()._prepare(data)
        )

    def _part(self, data: xr.Dataset) -> Part:
        observed, notes = xr.Dataset(), []
        if not has_indices(data):
            counts, observed = self._counts(data)
            data, notes = indices_of(counts), counts.notes
        parts, history = given_decomposition(data, self.shocks)
        return _PaperPart(
            history=history.assign(observed),
            notes=notes,
            a=parts.a[0, 0],
            b=parts.b[0, 0],
            indices=parts.indices[0, 0],
        )


@dataclass(kw_only=True)
class _PaperPart(Part):
    a: np.ndarray
    b: np.ndarray
    indices: np.ndarray

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        known = np.isfinite(self.indices).all(axis=1)
        past, indices = self.history["year"].to_numpy()[known], self.indices[known]
        curve = komatsu_curve(past, indices[:, 0])
        lines = np.polyfit(curve(past), indices[:, 1:], 1)
        k = curve(np.arange(past[-BASELINE_YEARS:][BASELINE_YEARS // 2], years[-1] + 1))
        path = np.column_stack([k, k[:, None] * lines[0] + lines[1]])
        log_rate, _ = paper_path(self.a, self.b, path)
        named = {name: path[None, None, None, -len(years) :, i] for i, name in enumerate("kSg")}
        closed = close_at(log_rate[-len(years) :], OPEN_AGE)
        return rate_trajectories(closed[None, None, None], self.history, years, 0, **named)


def paper_path(a: np.ndarray, b: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log rates and x1 for the years after the reference year, whose k, S and g start `path`.

    The curve steps from the baseline straight to the second row, while x1 is 70 at the first.
    """
    start = np.array([0, location(a[None])[0], 0])
    reference, following = path[:2]
    f = intercept_change(*start[1:], *following[1:]) - intercept_change(
        *reference[1:], *following[1:]
    )  # type: ignore[call-arg]
    x1 = OLD_START * (1 - reference[2]) - float(f)
    log_rate, boundary, _ = run_tvf(a, b, np.vstack([start, path[1:]])[None], x1=x1, regrid=True)
    return log_rate[0], boundary[0]
