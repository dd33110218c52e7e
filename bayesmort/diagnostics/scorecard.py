"""The result of a backtest, pooled and broken down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.errors import unknown_name
from bayesmort.runtime.display import Described

POOLED = ["model", "quantity", "n", "coverage80", "coverage95", "crps", "mae", "bias", "width80"]
BREAKDOWNS = ("origin", "horizon", "age", "sex", "population", "group", "year")
_MEASURES = [*POOLED[3:], "width95", "interval_score80", "interval_score95"]
_RESAMPLES = 2000


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Described):
    """`outcomes` has a row for each outcome scored, and `fits` one for each fit, failed or not."""

    kind: str
    outcomes: pd.DataFrame
    fits: pd.DataFrame
    notes: Sequence[str] = ()

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each model and quantity, in the layout of scores.csv."""
        return self.by()[POOLED]

    @property
    def sound(self) -> bool:
        """Whether every fit succeeded and converged."""
        return bool((self.fits["converged"] & (self.fits["error"] == "")).all())

    @property
    def verdict(self) -> str:
        fits = self.fits
        unchecked = ~fits["checked"]
        troubled = (~fits["converged"] | (fits["error"] != "")).sum()
        if troubled:
            return f"{troubled} of {len(self.fits)} fits failed or did not converge: see the notes."
        if unchecked.any():
            return f"Convergence was NOT CHECKED for {unchecked.sum()} of {len(fits)} fits."
        if not (sampled := fits["rhat"].notna().sum()):
            return "Nothing was sampled, so there is no convergence to check."
        return f"All {sampled} fits {'that were sampled ' * int(sampled < len(fits))}converged."

    def by(self, *columns: str) -> pd.DataFrame:
        """Scores by any of origin, horizon, age, sex, population, group and year.

        Outcomes are averaged within each population, sex and origin, and then over those. The
        `_low` and `_high` columns bound each coverage with 95% confidence, by resampling whole
        populations; they are empty where there is only one.
        """
        for name in columns:
            if name not in BREAKDOWNS:
                raise unknown_name("breakdown", name, BREAKDOWNS)
        keys = ["model", "quantity", *columns]
        cells = self.outcomes.groupby(
            list(dict.fromkeys([*keys, "population", "sex", "origin"])), sort=False
        )
        units = cells[_MEASURES].mean().assign(n=cells.size()).reset_index()
        rows = [
            dict(zip(keys, labels, strict=True))
            | {"n": part["n"].sum(), **part[_MEASURES].mean(), **_coverage_bounds(part)}
            for labels, part in units.groupby(keys, sort=False)
        ]
        table = pd.DataFrame(rows, columns=None if rows else [*keys, "n", *_MEASURES])
        position = {name: i for i, name in enumerate(self.fits["model"].unique())}
        return table.sort_values(
            keys, key=lambda c: c.map(position) if c.name == "model" else c, ignore_index=True
        )

    def _description(self) -> tuple[str, Mapping[str, str]]:
        rows = {
            f"{row.model}, {row.quantity}": f"coverage {row.coverage80:.2f} "
            f"and {row.coverage95:.2f}, "
            f"CRPS {row.crps:.3f}, bias {row.bias:+.3f}, {row.n:,} outcomes"
            for row in self.scores.itertuples()
        }
        return f"Backtest of {self.kind} (80% and 95% intervals)", rows | {
            "notes": "\n".join(self.notes)
        }


def _coverage_bounds(units: pd.DataFrame) -> dict[str, float]:
    names = ["coverage80", "coverage95"]
    bounds = np.full((2, 2), np.nan)
    if (count := units["population"].nunique()) > 1:
        grouped = units.groupby("population")[names]
        picks = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        bounds = np.quantile(
            picks @ grouped.sum().to_numpy() / (picks @ grouped.count().to_numpy()),
            [0.025, 0.975],
            axis=0,
        )
    return {
        f"{name}_{side}": bounds[j, i]
        for i, name in enumerate(names)
        for j, side in enumerate(("low", "high"))
    }
