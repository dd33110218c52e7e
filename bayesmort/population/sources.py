"""Results of the component models, put on the places and the steps of a projection."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesmort.data.calendar import Timeline, span_weights, years_reached
from bayesmort.demography.components import Mortality, TabulatedSurvival
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.level_curves import LEVELS
from bayesmort.demography.life_table import grouped_survival, survival_ratios
from bayesmort.errors import InputError, listing, spans
from bayesmort.projection import Projection
from bayesmort.projection.life_expectancy import survival_table, yearly_mortality
from bayesmort.projection.periods import covered_years, over_spans, period_length
from bayesmort.projection.quantities import require_life_table
from bayesmort.projection.rates_on_demand import Curves
from bayesmort.storage.netcdf import BLOCK

_TITLES = {"tfr": "Fertility", "e0": "Mortality"}
# Room in a table of survival for the error of the starting e0.
_SPARE_YEARS_OF_E0 = 15


class Source(NamedTuple):
    """The populations at `rows` of a result serve for the projection's `places`."""

    result: Projection
    rows: np.ndarray
    places: np.ndarray

    @property
    def draws(self) -> int:
        return self.result.trajectories.sizes["draw"]


def reuse_notes(sizes: dict[str, int], draws: int) -> list[str]:
    short = [f"{source} ({n:,})" for source, n in sizes.items() if 1 < n < draws]
    reused = f"To make {draws:,} draws, those of {' and '.join(short)} are reused in order."
    return [reused] * bool(short)


def series(
    source: Source, name: str, starts: np.ndarray, width: int, sexes: Sequence[str] = ()
) -> np.ndarray:
    """A quantity's means (row, sex, draw, span) over `width` years from each of `starts`.

    Five-year migration holds through its period, so that its total stays. The others follow a line.
    """
    values = over_spans(source.result, name, starts, width, smooth=name in _TITLES)[source.rows]
    if "sex" not in source.result.trajectories[name].dims:
        return values[:, None]
    return values[:, source.result.trajectories.indexes["sex"].get_indexer(sexes)]


def by_step(source: Source, name: str, timeline: Timeline, sexes: Sequence[str] = ()) -> np.ndarray:
    """The `series` of a projection's steps, all of which it must cover."""
    values, result = series(source, name, timeline.starts, timeline.width, sexes), source.result
    if (lacking := np.isnan(values).any(axis=(1, 2, 3))).any():
        one = result.sel(population=result.populations[source.rows[lacking][0]])
        given = covered_years(one)
        if name in one.history and (past := one.history[name].dropna("year")).size:
            given = np.append(years_reached(past["year"].to_numpy(), period_length(one)), given)
        raise InputError(
            f"{_TITLES.get(name, 'Migration')} is needed for {spans(timeline.calendar_years)}, and "
            f"that of {one.populations[0]} covers {spans(given)}."
        )
    return values


def joined(parts: Sequence[tuple[np.ndarray, np.ndarray]], places: int, draws: int) -> np.ndarray:
    """One array from pairs of places and their values. A smaller ensemble starts over."""
    size = min(draws, max(values.shape[2] for _, values in parts))
    size = size if len(parts) == 1 or size == 1 else draws
    first = parts[0][1]
    whole = np.zeros((places, first.shape[1], size, *first.shape[3:]), first.dtype)
    for at, values in parts:
        whole[at] = values.take(np.arange(size), axis=2, mode="wrap")
    return whole


@dataclass
class DeathRates:
    """One population's rates by age: observed ones before its projection starts, then its draws."""

    mortality: Projection
    sexes: list[str]
    timeline: Timeline
    ages: int
    # The calendar years that the steps draw on.
    years: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        name, history = self.mortality.populations[0], self.mortality.history
        if "log_rate" not in self.mortality.trajectories:
            raise InputError(
                "A population projection needs death rates by age; life expectancy alone is not "
                "enough."
            )
        require_life_table(self.mortality.trajectories["log_rate"], 0, "A population projection")
        projected, observed = self.mortality.trajectories["year"].to_numpy(), np.empty(0)
        if "rate" in history:
            observed = history["rate"].sel(sex=self.sexes).dropna("year")["year"].to_numpy()
        if self.mortality.specification.get("model") == "observed":
            projected = observed
        known = np.append(observed[observed < projected[0]], projected)
        if len(lacking := np.setdiff1d(self.timeline.calendar_years, known)):
            raise InputError(
                f"Mortality is needed for {spans(lacking)}, but that of {name} is observed for "
                f"{spans(observed)} and projected for {spans(projected)}."
            )
        years = np.intersect1d(known, range(self.timeline.years[0], self.timeline.years[-1] + 1))
        self.years = years.astype(int)

    def _rates(self, sex: str, draws: np.ndarray) -> np.ndarray:
        """(draw, step, age)."""
        years, log_rate = self.years, self.mortality.trajectories["log_rate"][0].sel(sex=sex)
        past = years < log_rate["year"][0].item()
        m = np.empty((len(draws), len(years), OPEN_AGE + 1))
        if past.any():
            m[:, past] = self.mortality.history["rate"][0].sel(sex=sex, year=years[past])
        if not past.all():
            unique, repeat = np.unique(draws % log_rate.sizes["draw"], return_inverse=True)
            run = slice(unique[0], unique[-1] + 1) if np.ptp(unique) < len(unique) else unique
            block = log_rate.sel(year=slice(years[~past][0], years[-1])).isel(draw=run)
            m[:, ~past] = np.exp(block.to_numpy().astype(float))[repeat]
        return span_weights(years, 1, self.timeline.starts, self.timeline.width) @ m

    def __call__(self, draws: np.ndarray) -> np.ndarray:
        """Survival ratios (1, sex, draw, step, age)."""
        draws = draws[:1] if self.mortality.trajectories.sizes["draw"] == 1 else draws

        def ratios(sex: str, some: np.ndarray) -> np.ndarray:
            single = survival_ratios(self._rates(sex, some), sex)
            return grouped_survival(single, self.timeline.width, self.ages)

        blocks = np.split(draws, range(BLOCK, len(draws), BLOCK))
        return np.array([[np.concatenate([ratios(s, b) for b in blocks]) for s in self.sexes]])


def mortality_of(
    sources: Sequence[Source],
    timeline: Timeline,
    shape: tuple[int, ...],
    draws: int,
    tabulate: bool,
) -> Mortality:
    """For counts of this shape. With `tabulate`, results of e0 do not make each draw's rates."""
    places, sexes, ages = shape[0], ["female", "male"][: shape[1]], shape[-1]
    own, by_e0 = [], []
    for source in sources:
        result = source.result
        if absent := [sex for sex in sexes if sex not in result.trajectories["sex"]]:
            raise InputError(
                f"The base population has the sex {listing(absent)}, but the mortality of "
                f"{listing(result.populations)} is for {listing(result.trajectories['sex'].data)} "
                "only. For women alone, select them from the base (--sex female)."
            )
        if tabulate and "log_rate" not in result.trajectories and "last_curve" in result.details:
            by_e0.append(source)
            continue
        for row in np.unique(source.rows):
            one = yearly_mortality(result.sel(population=result.populations[row]))
            own.append((source.places[source.rows == row], DeathRates(one, sexes, timeline, ages)))
    if not by_e0:
        return Mortality(own)
    paths = [(each.places, by_step(each, "e0", timeline, sexes)) for each in by_e0]
    lowest, highest = min(e0.min() for _, e0 in paths), max(e0.max() for _, e0 in paths)
    first, last = np.searchsorted(
        LEVELS, [lowest, highest] + _SPARE_YEARS_OF_E0 * np.array([-1, 1])
    )
    hazards = np.zeros((places, len(sexes), len(LEVELS[first:last]), ages), np.float32)
    # The ages at which those who enter each group typically die on the way.
    dying_at = np.append([0, timeline.width // 2 or 1], timeline.width * np.arange(2, ages))
    loadings = []
    for source in by_e0:
        curves, names = Curves(source.result.details), source.result.populations
        for i, sex in enumerate(sexes):
            for row, place in zip(source.rows, source.places, strict=True):
                ratios = survival_table(curves, names[row], sex)[first:last]
                survival = grouped_survival(ratios, timeline.width, ages)
                hazards[place, i] = -np.log(np.maximum(survival, 1e-6))
        shapes = [curves.of_sex("residual_loading", sex)[:, dying_at] for sex in sexes]
        loadings.append(np.array(shapes, np.float32) * (source.draws > 1))
    loading = np.zeros((places, *loadings[0].shape), np.float32)
    for source, own_loading in zip(by_e0, loadings, strict=True):
        loading[source.places] = own_loading
    return Mortality(own, TabulatedSurvival(joined(paths, places, draws), hazards, first, loading))
