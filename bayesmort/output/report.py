"""The report of a projection."""

import json

import numpy as np
import pandas as pd

from bayesmort.errors import listing
from bayesmort.kinds import kind_named
from bayesmort.output.html import Section, number, page, pairs
from bayesmort.output.plots import fan_of, main_quantity, plot_pyramid, variance_chart
from bayesmort.projection import Projection

_OPEN_SECTIONS = 3
_READING = (
    "Dots are observed, the line is the median, and the bands are the 80% (darker) and 95% "
    "intervals. Under the model, one outcome in five falls outside the first and one in twenty "
    "outside the second."
)


def headline(projection: Projection, summary: pd.DataFrame, years: int = 4) -> pd.DataFrame:
    """The main quantity in a few years, as text."""
    quantity = main_quantity(projection)
    rows = summary[summary["quantity"] == quantity]
    rows = (
        rows[rows["age"] == rows["age"].max()] if quantity == "rate" else rows[rows["age"].isna()]
    )
    every = np.sort(rows["year"].unique())
    round_years = every[every % 10 == 0] if (every % 10 == 0).sum() >= years else every
    shown = [
        every[0],
        *round_years[np.linspace(0, len(round_years) - 1, years).round().astype(int)][1:-1],
        every[-1],
    ]
    rows = rows[rows["year"].isin(shown)]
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


def projection_report(projection: Projection, summary: pd.DataFrame) -> str:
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
        projection.convergence.converged,
        [
            *sections,
            Section("Notes on the data and the run", items=projection.notes),
            *_evidence(projection),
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
        wanted = ["e0", "e65", "rate"] + ["k", "S", "g"] * (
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
    return sections


def population_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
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
        Section("Births, deaths and migration", charts=flows),
    ]
    shares = projection.details["variance_share"].dropna("year")
    if shares.size:
        text = "Each source is varied alone, with the other two held at their mean."
        sections.append(Section("Where the uncertainty comes from", text, [variance_chart(shares)]))
    return sections


def _evidence(projection: Projection) -> list[Section]:
    sections = []
    if "share_below" in projection.details:
        columns = ["observed", "lower95", "upper95", "share_below"]
        check = (
            projection.details[columns]
            .to_dataframe(["population", "sex", "index", "feature"])
            .reset_index()
        )
        odd = (abs(check["share_below"] - 0.5) > 0.475).sum()
        text = (
            f"Histories simulated from the fitted model are compared with the observed one. {odd} "
            f"of {len(check)} features lie outside their simulated 95% range, where chance alone "
            "would put about one in twenty."
        )
        sections.append(
            Section(
                "Does the model resemble the past?", text, tables=[check], folded=len(check) > 18
            )
        )
    if projection.priors:
        text = (
            "What the model assumed before it saw the data, and what it concluded, as a median "
            "and a 95% interval."
        )
        sections.append(
            Section(
                "Priors", text, tables=[_priors(projection)], folded=len(projection.priors) > 12
            )
        )
    if projection.convergence.rhat is not None:
        text = (
            "R-hat near 1 means that independent chains of the sampler agree. The effective sample "
            "size (ESS) is how many independent draws they are worth. A divergence is a step that "
            f"failed. The worst figures over all parameters are: {projection.convergence.figures}."
        )
        sections.append(Section("Convergence", text))
    record = {
        "seed of the fit": projection.fit_seed,
        "seed of the projection": projection.seed,
        **projection.versions,
    }
    record |= {
        name: json.dumps(value, ensure_ascii=False)
        for name, value in projection.specification.items()
    }
    table = pairs(
        {name: value for name, value in record.items() if value is not None}, "setting", "value"
    )
    return [*sections, Section("How to repeat this run", tables=[table], folded=True)]


def _priors(projection: Projection) -> pd.DataFrame:
    table, found = pairs(projection.priors, "parameter", "prior"), []
    for term in projection.priors:
        name, _, label = term.rstrip("]").partition("[")
        values = projection.posterior.get(name)
        if values is not None and "index" in values.dims and label in values["index"]:
            values = values.sel(index=label)
        if values is None or values.size != values.sizes["chain"] * values.sizes["draw"]:
            found.append("" if values is None else "several values")
        else:
            median, lower, upper = map(number, np.quantile(values, [0.5, 0.025, 0.975]))
            found.append(f"{median} ({lower} to {upper})")
    return table.assign(posterior=found)
