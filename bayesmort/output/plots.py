"""Charts of projections, as matplotlib figures that need no display."""

from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from bayesmort.data.calendar import MEAN, MID_YEAR
from bayesmort.errors import InputError, listing
from bayesmort.kinds import kind_named
from bayesmort.projection import Projection

COLOURS = {"female": "#b8432f", "male": "#1f6aa5", "total": "#2f7d5b"}
PALETTE = ["#1f6aa5", "#b8432f", "#2f7d5b", "#8a5fb0", "#c98a12", "#555555", "#d46fa8", "#3aa6b9"]
_DATED_TITLES = {MID_YEAR: "Population at mid-year", MEAN: "Mean population"}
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
    "ratio": "Mortality over the nation's",
    "k": "Index k",
    "k2": "Index k2",
    "k3": "Index k3",
    "S": "Index S",
    "g": "Index g",
}


# What a report shows on hover: the axis to follow, and each position's lines of text.
_READINGS: WeakKeyDictionary[Axes, tuple[str, dict[float, list[str]]]] = WeakKeyDictionary()


def number(value: Any) -> str:
    """A figure rounded for display, to about four significant digits."""
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    size = abs(value)
    if size >= 1e6:
        return f"{value / 1e6:,.{2 if size < 1e8 else 1}f}M"
    if 0 < size < 0.01:
        return f"{value:.2g}"
    return f"{value:,.{0 if size >= 1000 else 2 if size >= 1 else 3}f}"


def _tick(people: float) -> str:
    return EngFormatter(sep="")(people).replace("G", "bn")


def on_hover(
    axes: Axes, at: Any, texts: Iterable[str], along: str = "x", named: bool = True
) -> None:
    """Record a text for each position. If `named`, the position itself heads them."""
    lines = _READINGS.setdefault(axes, (along, {}))[1]
    for position, text in zip(np.asarray(at, float).tolist(), texts, strict=True):
        lines.setdefault(position, [f"{position:g}"] * named).append(text)


def readings(figure: Figure) -> dict[str, Any] | None:
    """For hover.js. The figure must have been drawn, which settles its layout."""
    if (axes := figure.axes[0]) not in _READINGS:
        return None
    (along, lines), box = _READINGS[axes], axes.get_position()
    (low, high), ends = (
        (axes.get_xlim(), box.intervalx) if along == "x" else (axes.get_ylim(), 1 - box.intervaly)
    )
    shares = ends[0] + (np.array(list(lines)) - low) / (high - low) * (ends[1] - ends[0])
    texts = map("\n".join, lines.values())
    return {"along": along, "readings": list(zip(shares.round(4).tolist(), texts, strict=True))}


def canvas(
    title: str, axes: Axes | None = None, size: tuple[float, float] = (5.2, 3.6), left: float = 0.65
) -> tuple[Figure, Axes]:
    """Margins are fixed, in inches, as a layout that finds them draws everything twice."""
    if axes is None:
        width, height = size
        box = left / width, 0.75 / height, 1 - (left + 0.45) / width, 1 - 1.1 / height
        axes = Figure(figsize=size).add_axes(box)
    size_of_title = min(11, max(7.5, 560 / len(title or " ")))
    # Without parsing, a name with $ stays text.
    axes.set_title(title, loc="left", fontsize=size_of_title, parse_math=False, y=1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure, axes


def legend(axes: Axes) -> None:
    """Under the axes, where it covers nothing."""
    if labels := axes.get_legend_handles_labels()[1]:
        drop = ScaledTranslation(
            0, -0.42 if axes.get_xlabel() else -0.24, axes.figure.dpi_scale_trans
        )
        place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axes.transAxes + drop}
        columns = max(1, min(len(labels), 60 // (max(map(len, labels)) + 6)))
        found = axes.legend(
            loc="upper center",
            ncols=columns,
            frameon=False,
            fontsize=9,
            borderaxespad=0,
            handlelength=1.2,
            columnspacing=1,
            **place,
        )
        for text in found.get_texts():
            text.set_parse_math(False)


def interval_texts(table: pd.DataFrame, name: str | None) -> list[str]:
    rows = table[["median", "lower80", "upper80", "lower95", "upper95"]].to_numpy().tolist()
    text = "{} (80%: {} to {}; 95%: {} to {})"
    return [f"{name}: " * bool(name) + text.format(*map(number, row)) for row in rows]


def draw_history(
    axes: Axes,
    seen: xr.DataArray,
    colour: str,
    label: str | None = None,
    name: str = "",
    size: float = 3.5,
) -> None:
    seen = seen.dropna("year")
    axes.plot(seen["year"], seen, ".", color=colour, markersize=size, label=label)
    on_hover(
        axes,
        seen["year"],
        (f"{name or label or 'observed'}: {number(v)}" for v in seen.data.tolist()),
    )


def draw_bands(
    axes: Axes, x: Any, table: pd.DataFrame, colour: str, label: str | None = None, name: str = ""
) -> None:
    on_hover(axes, x, interval_texts(table, name or label))
    if np.abs(table["median"]).max() > 1e4:
        axes.yaxis.set_major_formatter(lambda value, _: _tick(value))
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

    Parameters
    ----------
    projection : Projection
        Of any kind.
    quantity : str
        By default, the main one of the projection's kind.
    population : str
        Which one, if the projection has several.
    ages : sequence of int
        For a quantity that has ages, such as "rate".
    ax : matplotlib Axes
        Where to draw. By default, a new figure.

    Examples
    --------
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> drawn = bm.plot_fan(m, "rate", ages=[65, 85])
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
    title = TITLES.get(quantity, quantity)
    if quantity == "population":
        title = _DATED_TITLES.get(one.specification.get("date", ""), title)
    figure, axes = canvas(f"{one.populations[0]}: {title}", ax)
    past = one.history.get("total" if quantity == "population" else quantity)
    if past is None and quantity == "rate":
        past = _crude_rates(one.data, table["age"].unique())
    for (sex, age), rows in table.groupby(["sex", "age"], dropna=False, sort=False):
        colour, at = COLOURS.get(sex, PALETTE[0]), {"sex": sex, "age": age}
        name = ", ".join([sex] * (table["sex"].nunique() > 1) + [f"age {age}"] * pd.notna(age))
        first_age = pd.isna(age) or age == table["age"].iloc[0]
        draw_bands(
            axes,
            rows["year"],
            rows,
            colour,
            sex if first_age and table["sex"].nunique() > 1 else None,
            name,
        )
        if past is not None and (pd.isna(age) or "age" in past.dims):
            seen = past[0].sel({dim: label for dim, label in at.items() if dim in past.dims})
            draw_history(
                axes, seen.where(seen > 0) if quantity == "rate" else seen, colour, name=name
            )
        if not pd.isna(age) and sex == table["sex"].iloc[-1]:
            end = rows["year"].iloc[-1], rows["median"].iloc[-1]
            axes.annotate(
                f"age {age}", end, (3, 0), textcoords="offset points", fontsize=8, va="center"
            )
    if quantity == "rate":
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        if np.divide(*axes.get_ylim()) < 0.02:
            axes.minorticks_off()
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    legend(axes)
    return figure


def _crude_rates(data: xr.Dataset, ages: Any) -> xr.DataArray | None:
    """A portfolio keeps no past rates, only its counts. A group's rate is not that of one age."""
    if "deaths" not in data or "exposure" not in data:
        return None
    rate = (data["deaths"] / data["exposure"].where(lambda e: e > 0)).where(data["age_width"] == 1)
    return rate.reindex(age=np.asarray(ages, int))


def variance_chart(shares: xr.DataArray) -> Figure:
    figure, axes = canvas("Shares of the total's variance")
    labels = shares["source"].to_numpy()
    axes.stackplot(shares["year"], shares, labels=labels, colors=PALETTE, alpha=0.75)
    axes.set(ylim=(0, 1))
    axes.margins(x=0)
    for label, row in zip(labels, shares.to_numpy(), strict=True):
        on_hover(axes, shares["year"], (f"{label}: {share:.0%}" for share in row))
    legend(axes)
    return figure


def plot_pyramid(projection: Projection, year: int | None = None, ax: Axes | None = None) -> Figure:
    """The population by age in one year (or the last), with the base year as a dark line.

    Parameters
    ----------
    projection : Projection
        A projection of a population.
    year : int
        By default, the last.
    ax : matplotlib Axes
        Where to draw. By default, a new figure.

    Examples
    --------
    >>> import bayesmort as bm
    >>> base = bm.example_data("japan_population")
    >>> rates = {"mortality": {2020: 85, 2025: 86}, "fertility": {2020: 1.3, 2025: 1.4}}
    >>> people = bm.project_population(base, **rates, until=2025)
    >>> drawn = bm.plot_pyramid(people, year=2025)
    """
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
        on_hover(
            axes,
            age,
            (
                f"age {x}, {text}"
                for x, text in zip(rows["age"], interval_texts(rows, sex), strict=True)
            ),
            "y",
            named=False,
        )
        axes.plot(
            side * base.sel(sex=sex),
            age,
            color="0.25",
            linewidth=0.7,
            label=str(years[0]) if side > 0 else None,
        )
    axes.xaxis.set_major_formatter(lambda value, _: _tick(abs(value)))
    axes.set(
        xlabel="People at each age" if width == 1 else f"People in each {width} years of age",
        ylabel="Age",
        ylim=(0, 110),
    )
    legend(axes)
    return figure
