"""Charts of projections, as matplotlib figures that need no display."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from bayesmort.errors import InputError, listing
from bayesmort.kinds import kind_named
from bayesmort.projection import Projection

COLOURS = {"female": "#b8432f", "male": "#1f6aa5", "total": "#2f7d5b"}
PALETTE = ["#1f6aa5", "#b8432f", "#2f7d5b", "#8a5fb0", "#c98a12", "#555555", "#d46fa8", "#3aa6b9"]
TITLES = {
    "e0": "Life expectancy at birth (years)",
    "e65": "Life expectancy at 65 (years)",
    "rate": "Death rate",
    "tfr": "Total fertility rate",
    "population": "Population on 1 January",
    "births": "Births in the year",
    "deaths": "Deaths in the year",
    "net_migration": "Net migration in the year",
    "migration_rate": "Net migration per 1,000 a year",
    "median_age": "Median age",
    "share_65_plus": "Share aged 65 and over",
    "old_age_dependency": "People 65 and over for each aged 15 to 64",
    "k": "Index k",
    "S": "Index S",
    "g": "Index g",
}


def canvas(
    title: str, axes: Axes | None = None, size: tuple[float, float] = (5.2, 3.4)
) -> tuple[Figure, Axes]:
    axes = axes or Figure(figsize=size, layout="constrained").subplots()
    axes.set_title(title, loc="left", fontsize=11, parse_math=False)  # a name with $ stays text
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure, axes


def legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(frameon=False, fontsize=9, **options).get_texts():
            text.set_parse_math(False)


def draw_bands(
    axes: Axes, x: Any, table: pd.DataFrame, colour: str, label: str | None = None
) -> None:
    for level, alpha in ((95, 0.15), (80, 0.25)):
        axes.fill_between(
            x,
            table[f"lower{level}"],
            table[f"upper{level}"],
            color=colour,
            alpha=alpha,
            linewidth=0,
        )
    axes.plot(
        x,
        table["median"],
        color=colour,
        linewidth=1.6,
        label=label,
        marker="o" if len(table) == 1 else None,
    )


def single_population(projection: Projection, population: str | None) -> Projection:
    if population is None and len(projection.populations) > 1:
        raise InputError(f"Choose a population to plot: {listing(projection.populations)}.")
    return projection if population is None else projection.sel(population=population)


def plot_fan(
    projection: Projection,
    quantity: str | None = None,
    population: str | None = None,
    ages: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The history (dots), the median, and the 80% and 95% intervals of one population.

    `quantity` defaults to the main one. For one that has ages, such as "rate", give `ages`.
    """
    one = single_population(projection, population)
    quantity = quantity or main_quantity(one)
    table = one.summary(
        "total" if quantity == "population" and ages is None else quantity, ages=ages
    )
    if ages is None and table["age"].notna().any():
        raise InputError(f"{quantity} has ages. Give those to plot, such as ages=[0, 65].")
    return fan_of(table if ages is None else table.dropna(subset="age"), one, quantity, ax)


def main_quantity(projection: Projection) -> str:
    held = [q for q in kind_named(projection.kind).quantities if q in projection.trajectories]
    return {"total": "population", "log_rate": "rate"}.get(held[0], held[0])


def fan_of(table: pd.DataFrame, one: Projection, quantity: str, ax: Axes | None = None) -> Figure:
    """The fan chart of one population's rows of a summary."""
    mid_year = quantity == "population" and one.specification.get("date") == "mid-year"
    title = "Population at mid-year" if mid_year else TITLES.get(quantity, quantity)
    figure, axes = canvas(f"{one.populations[0]}: {title}", ax)
    past = one.history.get("total" if quantity == "population" else quantity)
    for (sex, age), rows in table.groupby(["sex", "age"], dropna=False, sort=False):
        colour, at = COLOURS.get(sex, PALETTE[0]), {"sex": sex, "age": age}
        first_age = pd.isna(age) or age == table["age"].iloc[0]
        draw_bands(
            axes,
            rows["year"],
            rows,
            colour,
            sex if first_age and table["sex"].nunique() > 1 else None,
        )
        if past is not None and (pd.isna(age) or "age" in past.dims):
            seen = past[0].sel({dim: label for dim, label in at.items() if dim in past.dims})
            axes.plot(
                seen["year"],
                seen.where(seen > 0) if quantity == "rate" else seen,
                ".",
                color=colour,
                markersize=3.5,
            )
        if not pd.isna(age) and sex == table["sex"].iloc[-1]:
            end = rows["year"].iloc[-1], rows["median"].iloc[-1]
            axes.annotate(
                f"age {age}", end, (3, 0), textcoords="offset points", fontsize=8, va="center"
            )
    if quantity == "rate":
        axes.set_yscale("log")
    elif table["median"].abs().max() > 1e4:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    legend(axes)
    return figure


def variance_chart(shares: xr.DataArray) -> Figure:
    figure, axes = canvas("Shares of the total's variance")
    labels = shares["source"].to_numpy()
    axes.stackplot(shares["year"], shares, labels=labels, colors=PALETTE, alpha=0.75)
    axes.set(ylim=(0, 1))
    axes.margins(x=0)
    legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_pyramid(projection: Projection, year: int | None = None, ax: Axes | None = None) -> Figure:
    """The population by age in one year (or the last), with the base year as a dark line."""
    if "count" not in projection.trajectories:
        raise InputError(
            "A pyramid needs a population projection by age. In the world's, name the place in "
            "`countries`."
        )
    projection = single_population(projection, None)
    width = int(projection.trajectories["age"][1])
    years = projection.trajectories["year"].to_numpy()
    year = int(years[-1]) if year is None else year
    figure, axes = canvas(f"{projection.populations[0]} by age in {year}", ax, (5.2, 4.2))
    table = projection.sel(year=year).summary("count").query("sex != 'total'")
    base = projection.trajectories["count"].isel(population=0, draw=0, year=0)
    for sex, rows in table.groupby("sex"):
        side, age = (1 if sex == "female" else -1), rows["age"].astype(int) + (width - 1) / 2
        for level, alpha in ((95, 0.15), (80, 0.25)):
            bounds = side * rows[f"lower{level}"], side * rows[f"upper{level}"]
            axes.fill_betweenx(age, *bounds, color=COLOURS[sex], alpha=alpha, linewidth=0)
        axes.plot(side * rows["median"], age, color=COLOURS[sex], label=sex)
        axes.plot(
            side * base.sel(sex=sex),
            age,
            color="0.25",
            linewidth=0.7,
            label=str(years[0]) if side > 0 else None,
        )
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda value, _: EngFormatter(sep="")(np.abs(value)))
    )
    axes.set(
        xlabel="People at each age" if width == 1 else f"People in each {width} years of age",
        ylabel="Age",
        ylim=(0, 110),
    )
    legend(axes, loc="upper left")
    return figure
