"""The report on scenarios: each beside the baseline, and their differences."""

import pandas as pd
from matplotlib.figure import Figure

from bayesmort.errors import listing
from bayesmort.notes import prefixed
from bayesmort.output.html import Section, page
from bayesmort.output.plots import PALETTE, TITLES, canvas, draw_bands, draw_history, legend
from bayesmort.output.reports.projection import shown_years
from bayesmort.projection.comparison import Comparison

_MOST_POPULATIONS, _MOST_QUANTITIES = 6, 3


def comparison_report(result: Comparison, summary: pd.DataFrame, differences: pd.DataFrame) -> str:
    names, sections = list(result.scenarios), []
    colours = {
        name: PALETTE[(i + 5) % len(PALETTE)] if not i else PALETTE[(i - 1) % 5]
        for i, name in enumerate(names)
    }
    populations = result.baseline.populations
    for population in populations[:_MOST_POPULATIONS]:
        for position, quantity in enumerate(result.quantities[:_MOST_QUANTITIES]):
            own, apart = (_of(table, population, quantity) for table in (summary, differences))
            charts = []
            for sex in own["sex"].unique():
                title = TITLES.get(quantity, quantity) + f", {sex}" * (sex not in ("", "total"))
                charts.append(_chart(title, own[own["sex"] == sex], colours))
                past = result.baseline.history.get(
                    "total" if quantity == "population" else quantity
                )
                if past is not None:
                    past = past.sel(population=population, **({"sex": sex} if sex else {}))
                    draw_history(charts[-1].axes[0], past, "0.2")
                charts.append(
                    _chart(f"Difference from {names[0]}", apart[apart["sex"] == sex], colours)
                )
                charts[-1].axes[0].axhline(0, color="0.4", linewidth=0.8)
            table = apart[apart["year"].isin(shown_years(apart["year"], 4))]
            table = table.drop(columns=["population", "quantity", "age"])
            heading = f"{population}: {TITLES.get(quantity, quantity)}"
            sections.append(Section(heading, "", charts, [table], folded=position > 0))
    notes = [*result.notes]
    notes += [
        prefixed(name, note)
        for name, each in result.scenarios.items()
        for note in each.notes
        if note not in result.baseline.notes
    ]
    notes += ["The tables beside this page hold the other populations."] * (
        len(populations) > _MOST_POPULATIONS
    )
    lead = (
        f"Each scenario is set against {names[0]}, draw by draw. Lines are medians, and bands are "
        "the 80% and 95% intervals. The tables are of the differences."
    )
    verdict = result.convergence
    sections.insert(0, Section("What differs", items=notes))
    return page(f"Scenarios: {listing(names)}", lead, verdict.verdict, verdict.converged, sections)


def _of(table: pd.DataFrame, population: str, quantity: str) -> pd.DataFrame:
    rows = table[(table["population"] == population) & (table["quantity"] == quantity)]
    rows = rows.assign(sex=rows["sex"].fillna(""))
    return rows[rows["sex"] == "total"] if (rows["sex"] == "total").any() else rows


def _chart(title: str, table: pd.DataFrame, colours: dict[str, str]) -> Figure:
    figure, axes = canvas(title)
    for name, rows in table.groupby("scenario", sort=False):
        draw_bands(axes, rows["year"], rows, colours[name], name)
    legend(axes)
    return figure
