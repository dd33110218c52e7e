"""The report on the world: a map and a finder, and in full each place that was asked for."""

import json
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_hex

from bayesmort.data.bundled import FOLDER
from bayesmort.notes import Code, coded
from bayesmort.output.html import Section, fan_for_script
from bayesmort.output.plots import TITLES, fan_of, number, plot_pyramid, variance_chart
from bayesmort.output.reports.projection import headline, population_sections
from bayesmort.population.world.places import WORLD
from bayesmort.projection import Projection

_RATES = ("tfr", "e0", "migration_rate")
_AGEING = ("median_age", "share_65_plus", "old_age_dependency")
_PAST_FLOWS = "Past births and migrants follow from their rates, and deaths are the remainder."
_VARIANCE = "Each source is varied alone, with the others held at their median."
# Populations at the end, as multiples of those at the start, where the map changes colour.
_CLASSES = [0.5, 0.75, 0.9, 1.1, 1.5, 2.5]
_COLOURS = [to_hex(each) for each in matplotlib.colormaps["PuOr_r"](np.linspace(0.15, 0.85, 7))]


def world_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    """A result of `project_population`, which is of one place alone, has sections of its own."""
    if "tfr" not in projection.trajectories:
        return population_sections(projection, summary)
    rows = summary[
        summary["age"].isna() & ((summary["sex"] == "total") | summary["quantity"].isin(_RATES))
    ]
    by_place = dict(list(rows.groupby("population", sort=False)))
    asked = (
        projection.quantity("count")["population"].data
        if "count" in projection.trajectories
        else []
    )
    coarse = [Section("Coarse figures", note) for note in coded(projection.notes, Code.COARSE)]
    sections = [
        section
        for name in asked
        for section in _in_full(projection.sel(population=name), by_place[name])
    ]
    if len(asked) < len(projection.populations):
        sections += [_finder(projection, by_place), _every_place(projection, rows)]
    return coarse + sections


def _periods(projection: Projection) -> str:
    if projection.specification.get("step") == 1:
        return "The TFR and e0 are those of calendar years, and flows run to the next count. "
    return "A rate stands at the start of its five years. "


def peak_text(years: np.ndarray, totals: np.ndarray, past: xr.DataArray) -> str:
    """When a population is largest, from its draws (draw, year) and its history."""
    past = past.dropna("year")
    earlier = past[:-1].max().item() if len(past) > 1 else 0
    peaks = np.where(
        totals.max(axis=1) > earlier,
        years[totals.argmax(axis=1)],
        past["year"].data[past.data.argmax()],
    )
    low, median, high = (
        f"{year} or later" if year == years[-1] else str(year)
        for year in np.quantile(peaks, [0.1, 0.5, 0.9], method="nearest").astype(int)
    )
    chance = (peaks < years[-1]).mean()
    interval = "" if low == high else f" (80% interval: {low} to {high})"
    return (
        f"The year of the peak is {median}{interval}. It comes before "
        f"{years[-1]} in {chance:.0%} of the trajectories."
    )


def _facts(
    one: pd.DataFrame, totals: xr.DataArray, past: xr.DataArray, shares: xr.DataArray
) -> str:
    last = one[one["quantity"] == "population"].iloc[-1]
    median, low, high = (number(last[name]) for name in ("median", "lower80", "upper80"))
    text = f"{median} people in {last['year']} (80% interval: {low} to {high}). "
    text += peak_text(totals["year"].to_numpy(), totals.to_numpy(), past)
    if shares.notnull().all():
        parts = zip(shares["source"].to_numpy(), shares.to_numpy(), strict=True)
        text += f" Of the variance in {last['year']}: "
        text += ", ".join(f"{source} {share:.0%}" for source, share in parts) + "."
    return text


def facts_of(projection: Projection, position: int, rows: pd.DataFrame) -> str:
    totals, past = (
        group["total"][position].sel(sex="total")
        for group in (projection.trajectories, projection.history)
    )
    shares = projection.details["variance_share"][position].sel(year=totals["year"][-1])
    return _facts(rows, totals, past, shares)


def _in_full(one: Projection, rows: pd.DataFrame) -> list[Section]:
    name, tables = one.populations[0], dict(list(rows.groupby("quantity")))

    def fans(*quantities: str) -> list[Any]:
        return [fan_of(tables[each], one, each) for each in quantities if each in tables]

    shares = one.details["variance_share"][0].dropna("year")
    sections = [
        Section(
            name,
            facts_of(one, 0, rows),
            [*fans("population"), plot_pyramid(one)],
            [headline(one, rows, 6)],
        ),
        Section(
            f"{name}: births, deaths and migration",
            _periods(one) + _PAST_FLOWS * ("tfr" not in tables),
            fans(*_RATES) if "tfr" in tables else fans("births", "deaths", "net_migration"),
        ),
        Section(f"{name}: ageing", charts=fans(*_AGEING)),
    ]
    if shares.size:
        heading = f"{name}: where the uncertainty comes from"
        sections.append(Section(heading, _VARIANCE, [variance_chart(shares)]))
    return sections


def _finder(projection: Projection, by_place: dict[Any, pd.DataFrame]) -> Section:
    history = projection.history.sel(sex="total", drop=True)
    past = {name: history[name].to_numpy() for name in ("tfr", "migration_rate", *_AGEING[:2])}
    past["population"], years = history["total"].to_numpy(), history["year"].to_numpy()
    for sex in ("female", "male"):
        past[sex] = projection.history["e0"].sel(sex=sex).to_numpy()
    places, growth = [], []
    for i, name in enumerate(projection.populations):
        rows = by_place[name]
        series = np.where(rows["quantity"] == "e0", rows["sex"], rows["quantity"])
        people = rows["median"][series == "population"].to_numpy()
        unit, word = (1e6, "millions") if people.max() >= 1e6 else (1e3, "thousands")
        titles = {"population": f"Population ({word})"}
        titles |= {each: TITLES[each] for each in ("tfr", "migration_rate")}
        titles |= {"female": "Life expectancy of women", "male": "Life expectancy of men"}
        titles |= {each: TITLES[each] for each in _AGEING[:2]}
        charts = [
            fan_for_script(
                title, rows[series == key], years, past[key][i], unit if key == "population" else 1
            )
            | {"zero": key not in ("female", "male", "median_age")}
            for key, title in titles.items()
            if key in series and (name, key) != (WORLD, "migration_rate")
        ]
        places.append({"name": name, "facts": facts_of(projection, i, rows), "charts": charts})
        growth.append(people[-1] / people[0])
    first, last = projection.trajectories["year"].to_numpy()[[0, -1]]
    explorer = {"places": places, "map": _map(projection, growth), "first": len(places) - 1}
    text = f"The map shows each country's median population in {last} as a multiple of that in "
    text += f"{first}. Click on a country, or search for it. {_periods(projection)}"
    return Section("Every country", text + "Borders are Natural Earth's.", explorer=explorer)


def _map(projection: Projection, growth: list[float]) -> dict[str, Any]:
    position = {str(code): i for i, code in enumerate(projection.trajectories["code"].data)}
    shapes = []
    for code, outline in json.loads((FOLDER / "borders.json").read_text(encoding="utf-8")):
        at = position.get(str(code))
        colour = "#d5d9dd" if at is None else _COLOURS[np.searchsorted(_CLASSES, growth[at])]
        shapes.append({"outline": outline, "place": at, "colour": colour})
    between = [f"{low} to {high}" for low, high in zip(_CLASSES[:-1], _CLASSES[1:], strict=True)]
    labels = [f"under {_CLASSES[0]}", *between, f"over {_CLASSES[-1]}", "not projected"]
    return {"shapes": shapes, "key": list(zip(labels, [*_COLOURS, "#d5d9dd"], strict=True))}


def _every_place(projection: Projection, rows: pd.DataFrame) -> Section:
    table = headline(projection, rows, 3).drop(columns="sex")
    return Section("Every place, in figures", tables=[table], folded=True)
