"""The sections of a fertility report: the world at a glance, and a finder for each country."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesmort.data.fertility import last_observed
from bayesmort.output.html import Section, listed
from bayesmort.output.plots import PALETTE, canvas, draw_bands, fan_of
from bayesmort.projection import Projection

_FEW = 6
_BANDS = ["median", "lower80", "upper80", "lower95", "upper95"]
_REPLACEMENT = 2.1


def fertility_sections(projection: Projection, summary: pd.DataFrame) -> list[Section]:
    names = projection.populations
    if len(names) <= _FEW:
        charts = [
            fan_of(summary[summary["population"] == name], projection.sel(population=name), "tfr")
            for name in names
        ]
    else:
        charts = _overview(projection, summary)
    last = summary[summary["year"] == summary["year"].max()].set_index("population")
    timing = projection.timing("tfr", below=_REPLACEMENT).set_index("population")
    year, observed = last["year"].iloc[0], last_observed(projection.history)
    already = observed.reindex(timing.index) < _REPLACEMENT
    table = pd.DataFrame(
        {
            "last observed": observed.map("{:.2f}".format),
            f"median, {year}": last["median"].map("{:.2f}".format),
            **{
                f"{n}% interval": last[f"lower{n}"].map("{:.2f} to ".format)
                + last[f"upper{n}"].map("{:.2f}".format)
                for n in (80, 95)
            },
            f"chance of under 2.1 by {year}": timing["probability"].map("{:.0%}".format),
            "first under 2.1 (median)": timing["median"].astype(object).mask(already, "already"),
        }
    ).rename_axis("population")
    periods = " A five-year period is named by its first year plus 3." * bool(
        (summary["year"].diff() == 5).any()
    )
    text = "The dashed line is replacement, 2.1."
    if "decrement" in projection.details:
        text += " The decline curve applies in Phase II, the transition from high fertility."
    return [
        Section("Overview", periods.strip(), charts),
        Section("Find a population", text, explorer=_explorer(projection, summary, table)),
        Section("Every population", tables=[table.reset_index()]),
    ]


def _overview(projection: Projection, summary: pd.DataFrame) -> list[Figure]:
    medians = summary.pivot(index="year", columns="population", values="median")
    lines, axes = canvas("Every population: history and median TFR")
    axes.plot(medians, color=PALETTE[0], linewidth=0.5, alpha=0.3)
    share, below = canvas("Share of populations under 2.1")
    tfr = projection.trajectories["tfr"]
    under = sum((each.to_numpy() < _REPLACEMENT).astype(float) for each in tfr.variable) / len(tfr)
    bands = pd.DataFrame(
        np.quantile(under, [0.5, 0.1, 0.9, 0.025, 0.975], axis=0).T, columns=_BANDS
    )
    draw_bands(below, tfr["year"], bands, PALETTE[0])
    below.set(ylim=(0, 1))
    if "tfr" in projection.history:
        past = projection.history["tfr"]
        axes.plot(past["year"], past.T, color="0.3", linewidth=0.5, alpha=0.3)
        below.plot(
            past["year"],
            (past < _REPLACEMENT).sum("population") / past.count("population"),
            ".",
            color="0.2",
        )
    return [lines, share]


def _explorer(projection: Projection, summary: pd.DataFrame, table: pd.DataFrame) -> dict[str, Any]:
    details, history, places = projection.details, projection.history, []
    series = {"tfr": history.get("tfr"), "falls": details.get("observed_decrement")}
    series["curve"] = (
        details["decrement"].transpose(..., "tfr_level") if "decrement" in details else None
    )
    held = {key: listed(values) for key, values in series.items() if values is not None}
    bands, figures = summary[_BANDS].to_numpy(), table.to_dict("index")
    rows = summary.groupby("population").indices
    for position, name in enumerate(summary["population"].unique()):
        facts = "; ".join(f"{k}: {v}" for k, v in figures[name].items() if not pd.isna(v))
        place = {"name": name, "fan": listed(bands[rows[name]].T), "tfr": []}
        place["facts"] = facts[0].upper() + facts[1:] + "."
        places.append(place | {key: values[position] for key, values in held.items()})
    return {
        "years": listed(projection.trajectories["year"]),
        "past": listed(history.get("year", [])),
        "levels": listed(details.get("tfr_level", [])),
        "places": places,
    }
