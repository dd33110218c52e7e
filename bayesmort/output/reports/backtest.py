"""The report of a backtest."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesmort.diagnostics.scorecard import Backtest
from bayesmort.output.html import Section, page
from bayesmort.output.plots import PALETTE, canvas, legend, on_hover

_SHOWN = ["n", "coverage80", "coverage95", "crps", "interval_score80", "mae", "bias", "width80"]


def backtest_report(result: Backtest, breakdowns: dict[str, pd.DataFrame]) -> str:
    pooled, fits = result.by(), result.fits
    for level in (80, 95):
        low, high = (pooled[f"coverage{level}_{side}"] for side in ("low", "high"))
        bounds = low.map(" ({:.2f} to ".format) + high.map("{:.2f})".format)
        pooled[f"coverage{level}"] = pooled[f"coverage{level}"].map("{:.2f}".format) + bounds.where(
            low.notna(), ""
        )
    text = (
        "Coverage is the share of outcomes inside the interval, and should be near 0.80 and 0.95; "
        "its range comes from resampling whole populations. CRPS and the interval score reward "
        "forecasts that are both sharp and right, and lower is better. Bias is median less outcome."
    )
    sections = [Section("Scores", text, tables=[pooled[["model", "quantity", *_SHOWN]]])]
    colours = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(fits["model"].unique())}
    for quantity, outcomes in result.outcomes.groupby("quantity"):
        charts = [_pit(outcomes, quantity, colours)]
        for name, measure in (("horizon", "coverage"), ("horizon", "crps"), ("age", "coverage")):
            if name in breakdowns and len(rows := breakdowns[name].query("quantity == @quantity")):
                charts.append(_lines(rows, quantity, name, measure, colours))
        text = (
            "The histogram shows where outcomes fell within their forecasts. Flat is calibrated; "
            "a U means intervals that are too narrow, and a slope means bias."
        )
        sections.append(Section(quantity, text, charts))
    for name in (name for name in ("origin", "sex", "group", "population") if name in breakdowns):
        sections.append(
            Section(
                f"By {name}",
                tables=[breakdowns[name][["model", "quantity", name, *_SHOWN]]],
                folded=True,
            )
        )
    sections += [
        Section("Notes", items=result.notes),
        Section("The fits", tables=[fits], folded=True),
    ]
    lead = (
        "Each model was fitted to the data through "
        f"{', '.join(map(str, fits['origin'].unique()))}, and scored on later years."
    )
    return page(f"Backtest of {result.kind} models", lead, result.verdict, result.sound, sections)


def _pit(outcomes: pd.DataFrame, quantity: str, colours: dict[str, str]) -> Figure:
    figure, axes = canvas(f"{quantity}: PIT histogram")
    for model, rows in outcomes.groupby("model", sort=False):
        axes.stairs(
            *np.histogram(rows["pit"], 10, (0, 1), density=True),
            color=colours[model],
            linewidth=1.8,
            label=model,
        )
    axes.axhline(1, color="0.4", linestyle="--", linewidth=0.8)
    axes.set(xlabel="Share of draws under the outcome", ylim=(0, None))
    legend(axes)
    return figure


def _lines(
    table: pd.DataFrame, quantity: str, by: str, measure: str, colours: dict[str, str]
) -> Figure:
    what = "80% and 95% (thin) coverage" if measure == "coverage" else "CRPS"
    figure, axes = canvas(f"{quantity}: {what} by {by}")
    for model, rows in table.groupby("model", sort=False):
        x, colour = rows[by].astype(float), colours[model]
        axes.plot(
            x,
            rows["crps" if measure == "crps" else "coverage80"],
            ".-",
            markersize=3,
            color=colour,
            label=model,
        )
        shown = rows["crps" if measure == "crps" else "coverage80"]
        on_hover(axes, x, (f"{model}: {value:.3f}" for value in shown))
        if measure == "coverage":
            axes.plot(x, rows["coverage95"], color=colour, linewidth=0.7)
            axes.fill_between(
                x,
                rows["coverage80_low"],
                rows["coverage80_high"],
                color=colour,
                alpha=0.12,
                linewidth=0,
            )
    for level in (0.8, 0.95) if measure == "coverage" else ():
        axes.axhline(level, color="0.4", linestyle="--", linewidth=0.8)
    axes.set(
        xlabel="Years ahead" if by == "horizon" else "Age",
        ylim=(0, 1.02 if measure == "coverage" else None),
    )
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(axes)
    return figure
