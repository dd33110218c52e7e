"""The survival, fertility and migration of each projected year, and notes on how they were got."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import spans
from bayesmort.population.inputs import (
    Survival,
)
from bayesmort.population.migration import (
    migration_array,
)
from bayesmort.projection import Projection
from bayesmort.projection.fertility import age_patterns, single_age_rates, yearly_tfr
from bayesmort.projection.periods import covered_years

_DRAWS_TO_TELL, _LEAST_CORRELATION = 50, 0.3


@dataclass(frozen=True)
class Assumptions:
    """`tfr` is (draw, year), and `patterns` (year, age) spreads it over the ages."""

    survival: Survival
    tfr: np.ndarray
    patterns: np.ndarray
    migration: xr.DataArray
    # The draws that each source has.
    sizes: dict[str, int]
    notes: list[str]

    @classmethod
    def of(
        cls,
        name: str,
        sexes: list[str],
        years: np.ndarray,
        mortality: Projection,
        fertility: Projection,
        migration: Any,
        asfr: xr.Dataset | None,
        mean_age_trend: bool,
    ) -> "Assumptions":
        survival, tfr = Survival(mortality, sexes, years), yearly_tfr(fertility, years)
        moves, migration_notes = migration_array(migration, name, years)
        patterns, pattern_note = _patterns(fertility, asfr, years, mean_age_trend)
        sizes = {
            "mortality": mortality.trajectories.sizes["draw"],
            "fertility": len(tfr),
            "migration": moves.sizes["draw"],
        }
        bridged = {
            "mortality": survival.bridged,
            "fertility": years[years < covered_years(fertility)[0]],
        }
        notes = [pattern_note, *migration_notes, *_pairing_notes(mortality, sexes)]
        notes += [
            f"Observed {what} bridges {spans(at)}." for what, at in bridged.items() if len(at)
        ]
        return cls(survival, tfr, patterns, moves, sizes, notes)

    def notes_for(self, draws: int) -> list[str]:
        short = [f"{source} ({n:,})" for source, n in self.sizes.items() if 1 < n < draws]
        reused = f"To make {draws:,} draws, those of {' and '.join(short)} are reused in order."
        return self.notes + [reused] * bool(short)


def _pairing_notes(mortality: Projection, sexes: list[str]) -> list[str]:
    """Draws that were stored by an earlier release, or imported, may be independent by sex."""
    if len(sexes) < 2 or "e0" not in mortality.trajectories:
        return []
    last = mortality.trajectories["e0"].isel(population=0, year=-1).sel(sex=sexes[:2])
    if last.sizes["draw"] < _DRAWS_TO_TELL or not (last.std("draw") > 0).all():
        return []
    if (correlation := np.corrcoef(last.transpose("sex", "draw"))[0, 1]) > _LEAST_CORRELATION:
        return []
    return [
        f"Women's and men's mortality draws hardly move together (correlation {correlation:.2f}), "
        "as real ones do. Intervals for the old and for totals are then too narrow."
    ]


def _patterns(
    fertility: Projection, asfr: xr.Dataset | None, years: np.ndarray, trend: bool
) -> tuple[np.ndarray, str]:
    if asfr is None or fertility.specification.get("model") != "observed":
        return age_patterns(fertility, asfr, years, trend)
    rates = single_age_rates(asfr, fertility.populations[0]).sel(year=years, method="nearest")
    return (rates / rates.sum("age")).to_numpy(), "Births follow each year's observed age pattern."
