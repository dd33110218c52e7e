"""The report of a projection."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import listing
from bayesmort.kinds import kind_named
from bayesmort.notes import Code, coded
from bayesmort.output.html import Section, page
from bayesmort.output.plots import fan_of, main_quantity, number, plot_pyramid, variance_chart
from bayesmort.output.reports.count import count_sections
from bayesmort.output.reports.evidence import evidence
from bayesmort.projection import Projection

_OPEN_SECTIONS = 3
_IMPLIED = (
    "The dots are not registered events, but what the counts and the death rates imply. A census "
    "correction or a change of territory shows up as migration."
)
_READING = (
    "Dots are observed, the line is the median, and the bands are the 80% (darker) and 95% "
    "intervals. Under the model, one outcome in five falls outside the first and one in twenty "
    "outside the second."
)


def shown_years(years: pd.Series, count: int) -> list[int]:
    """The first, the last, and round ones between."""
    every = np.sort(years.unique())
    round_years = every[every % 10 == 0] if (every % 10 == 0).sum() >= count else every
    between = round_years[np.linspace(0, len(round_years) - 1, count).round().astype(int)][1:-1]
    return [every[0], *between, every[-1]]


def headline(projection: Projection, summary: pd.DataFrame, years: int = 4) -> pd.DataFrame:
    """The main quantity in a few years, as text."""
    quantity = main_quantity(projection)
    rows = summary[summary["quantity"] == quantity]
    rows = (
        rows[rows["age"] == rows["age"].max()] if quantity == "rate" else rows[rows["age"].isna()]
    )
    rows = rows[rows["year"].isin(shown_years(rows["year"], years))]
    decimals = kind_named(projection.kind).decimals
    text = number if decimals is None else (lambda value: f"{value:.{decimals}f}")
    table = rows[["population", "sex", "year"]].dropna(axis=1, how="all")
    at_age = f" at {rows['age'].max()}" if quantity == "rate" else ""
    table[f"median {quantity}{at_age}"] = rows["median"].map(text)
    for level in (80, 95) if projection.trajectories.sizes["draw"] > 1 else ():
        table[f"{level}% interval"] = (
            rows[f"lower{level}"].map(text) + " to " + rows[f"upper{level}"].map(text)
        )
    return table


def _with_life_expectancy(
    projection: Projection, summary: pd.DataFrame
) -> tuple[Projection, pd.DataFrame]:
    """Imported or hand-made death rates come without the e0 and e65 that they allow."""
    held = projection.trajectories
    if "log_rate" not in held or held["age"][-1] != OPEN_AGE:
        return projection, summary
    names = [f"e{age}" for age in (0, 65) if held["age"][0] <= age and f"e{age}" not in held]
    held = held.assign({name: projection.quantity(name) for name in names})
    projection = replace(projection, trajectories=held)
    return projection, pd.concat([summary, *map(projection.summary, names)], ignore_index=True)


def projection_report(projection: Projection, summary: pd.DataFrame) -> str:
    projection, summary = _with_life_expectancy(projection, summary)
    sections = kind_named(projection.kind).report(projection, summary)
    years, draws = projection.trajectories["year"].to_numpy(), projection.trajectories.sizes["draw"]
    names = projection.populations
    lead = f"{draws:,} trajectories" if draws > 1 else "One trajectory, without intervals,"
    lead += (
        f" to {years[-1]}, from the model "
        f"'{projection.specification.get('model', 'not recorded')}'. "
    )
    return page(
        f"{projection.kind.capitalize()} projection: "
        f"{listing(names) if len(names) < 4 else f'{len(names)} populations'}",
        lead + _READING * (draws > 1),
        projection.convergence.verdict,
        projection.convergence.converged and not projection.convergence.unchecked,
        [
            Section("A what-if", items=coded(projection.notes, Code.WHAT_IF)),
            *sections,
            Section("Notes on the data and the run", items=projection.notes),
            *evidence(projection),
        ],
    )


def plain_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    quantity = main_quantity(projection)
    charts = [
        fan_of(rows, projection.sel(population=name), quantity)
        for name, rows in summary.groupby("population")
    ]
    return [Section("Projection", charts=charts, tables=[headline(projection, summary)])]


def mortality_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    sections = [Section("In figures", tables=[headline(projection, summary)])]
    for position, name in enumerate(projection.populations):
        one, rows = projection.sel(population=name), summary[summary["population"] == name]
        ages = rows["age"].dropna().unique()
        chosen = [age for age in (0, 70, 90) if age in ages] or ages[:1]
        tables = dict(list(rows[rows["age"].isna() | rows["age"].isin(chosen)].groupby("quantity")))
        wanted = ["e0", "e65", "ratio", "rate"] + ["k", "S", "g", "k2", "k3"] * (
            len(projection.populations) <= _OPEN_SECTIONS
        )
        charts = [
            fan_of(tables[quantity], one, quantity) for quantity in wanted if quantity in tables
        ]
        text = ""
        if "g" in tables and "S" in tables and "S" in wanted:
            text = (
                "k is the level of mortality at young ages, S the age at which the death rate is "
                "0.5, and a falling g means that deaths are compressed into fewer ages."
            )
        sections.append(Section(name, text, charts, folded=position >= _OPEN_SECTIONS))
        sections += count_sections(one, position >= _OPEN_SECTIONS)
    return sections


def region_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    """The last population is the nation."""
    rows = summary[
        summary["age"].isna() & (summary["sex"] == projection.trajectories["sex"][-1].item())
    ]
    sections = [Section("In figures", tables=[headline(projection, rows, 2)])]
    for position, name in enumerate(np.roll(projection.populations, 1)):
        one, own = projection.sel(population=name), rows[rows["population"] == name]
        charts = [
            fan_of(own[own["quantity"] == q], one, q) for q in ("population", "share_65_plus")
        ]
        sections.append(Section(name, charts=charts, folded=position >= _OPEN_SECTIONS))
    return sections


def population_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    if len(projection.populations) > 1:
        return region_sections(projection, summary)
    overall = summary[
        summary["age"].isna() & (summary["sex"] == projection.trajectories["sex"][-1].item())
    ]
    tables = dict(list(overall.groupby("quantity")))
    structure = [
        fan_of(tables[q], projection, q)
        for q in ("median_age", "share_65_plus", "old_age_dependency")
    ]
    flows = [
        fan_of(tables[q], projection, q)
        for q in ("births", "deaths", "net_migration")
        if tables[q]["upper95"].any()
    ]
    total = [fan_of(tables["population"], projection, "population"), plot_pyramid(projection)]
    sections = [
        Section(
            "Women" if projection.trajectories.sizes["sex"] == 1 else "Population",
            charts=total,
            tables=[headline(projection, overall, 6)],
        ),
        Section("Age structure", charts=structure),
        Section("Births, deaths and migration", _IMPLIED * ("births" in projection.history), flows),
    ]
    shares = projection.details.get("variance_share")
    if shares is not None and (shares := shares.dropna("year")).size:
        text = "Each source is varied alone, with the other two held at their median."
        sections.append(Section("Where the uncertainty comes from", text, [variance_chart(shares)]))
    return sections
