"""Deaths and exposures from whatever pair of figures the user has."""

import numpy as np
import pandas as pd

from bayesmort.data import grid
from bayesmort.data.labels import OPEN
from bayesmort.errors import Doubt, InputError, Remedy, listing, spans

# What can make a data set, best first.
_RECIPES = [
    ("deaths", "exposure"),
    ("rate", "exposure"),
    ("deaths", "rate"),
    ("deaths", "population"),
    ("rate",),
    ("probability",),
]


USABLE = {name for recipe in _RECIPES for name in recipe}


def best_recipes(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    pairs = figures.groupby(["population", "quantity"], sort=False).indices
    held: dict[str, list[str]] = {}
    for population, quantity in sorted(pairs, key=lambda pair: (pair[0], pairs[pair][0])):
        held.setdefault(population, []).append(quantity)
    used = np.ones(len(figures), bool)
    for population in held:
        recipe = next((each for each in _RECIPES if set(each) <= set(held[population])), None)
        if recipe is None:
            everything = "; ".join(f"{name} has {listing(kinds)}" for name, kinds in held.items())
            mismatch = (
                "The populations do not match" if len(held) > 1 else "The data are incomplete"
            )
            raise InputError(
                f"{mismatch}: {everything[:300]}. Each needs deaths with exposures, or death rates."
            )
        if spare := [name for name in held[population] if name not in recipe]:
            notes.append(
                f"Mortality is made from {' and '.join(recipe)}. Not used: {listing(spare)}."
            )
        for name in spare:
            used[pairs[population, name]] = False
    return figures if used.all() else figures[used]


def as_counts(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One population's deaths and exposures, or its rates if that is all there is."""
    name, kinds = figures["population"].iloc[0], set(figures["quantity"].unique())
    if kinds == {"probability"}:
        return _rates_from_probabilities(figures, notes)
    if kinds == {"rate"}:
        return figures
    if "rate" not in kinds:
        figures = grid.common_age_groups(figures, True, notes)
    if "population" in kinds:
        figures = _with_exposure_from_population(figures, notes)
    if kinds == {"deaths", "exposure"} or "population" in kinds:
        _require_same_cells(figures, name)
        return figures
    _require_same_cells(figures, name)
    keys = ["population", "sex", "year", "mark", "age", "width"]
    wide = figures.pivot(index=keys, columns="quantity", values="value")
    if "exposure" in kinds:
        wide["deaths"] = (wide["rate"] * wide["exposure"]).mask(wide["exposure"] == 0, 0.0)
    else:
        # Without a death the exposure is unknown, and leaving the cell out would bias rates up.
        known = (wide["deaths"] / wide["rate"]).where((wide["rate"] > 0) & (wide["deaths"] > 0))
        width = np.minimum(wide.index.get_level_values("width"), 10)
        between = (
            (known / width)
            .groupby(["sex", "year"])
            .transform(lambda s: s.interpolate(limit_area="inside"))
        )
        wide["exposure"] = known.fillna((between * width).where(wide["deaths"] == 0))
        notes.append("Exposures are deaths divided by rates, interpolated where nobody died.")
    long = wide[["deaths", "exposure"]].melt(ignore_index=False, var_name="quantity")
    return long.reset_index().assign(line=0)


def _require_same_cells(figures: pd.DataFrame, name: str) -> None:
    (one, first), (other, second) = figures.groupby("quantity")
    for key in ("year", "age", "sex"):
        here, there = sorted(first[key].unique()), sorted(second[key].unique())
        if here != there:
            what, show = ("sexes", listing) if key == "sex" else (f"{key}s", spans)
            raise InputError(
                f"The {what} of {name} do not match: {one} for {show(here)}, "
                f"{other} for {show(there)}."
            )
    if len(first) != len(second):
        alone = figures.drop_duplicates(["sex", "year", "age"], keep=False).iloc[0]
        raise InputError(
            f"The rows of {one} and {other} do not match: {grid.describe_row(alone)} has only "
            f"{alone['quantity']}. A file may be cut short."
        )


def _with_exposure_from_population(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    keys = ["population", "sex", "year", "age", "width"]
    deaths, people = (figures[figures["quantity"] == kind] for kind in ("deaths", "population"))
    # In a year of changed territory, "+" opens that year and "-" closes the one before.
    closing = people[people["mark"] != "+"]
    both = people[people["mark"] != "-"].merge(
        closing.assign(year=closing["year"] - 1)[[*keys, "value"]], on=keys, suffixes=("", "_end")
    )
    both = both[both["year"].isin(deaths["year"]) & both["sex"].isin(deaths["sex"])]
    if both.empty:
        raise Doubt(
            f"Deaths are for {spans(deaths['year'])} and populations for {spans(people['year'])}. "
            "Each year needs the population on its 1 January and the next.",
            Remedy("columns", "exposure", "mid-year population"),
        )
    notes.append(
        f"Exposure is the mean of successive populations, taken to be for 1 January, which "
        f"covers {spans(both['year'])}. For mid-year counts give --column exposure=NAME."
    )
    exposure = both.assign(
        value=(both["value"] + both["value_end"]) / 2, quantity="exposure", mark=""
    )
    return pd.concat([deaths[deaths["year"].isin(both["year"])], exposure[deaths.columns]])


def _rates_from_probabilities(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    problem = "a probability of {value:g}"
    per_mille = Remedy("scale", 0.001, "they are per 1,000")
    grid.refuse_rows(
        figures, figures["value"] > 1, problem, "The probabilities of dying", per_mille
    )
    q, width = figures["value"].where(figures["value"] < 1), figures["width"].replace(OPEN, np.nan)
    lived = np.where(figures["age"] == 0, 0.15, width / 2)  # infants die early in their year
    notes.append("Probabilities of dying were turned into central rates.")
    return figures.assign(value=q / (width - (width - lived) * q), quantity="rate")


def with_common_open_age(figures: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Where some rates end at 100+ and others at 110+, close them all at 100+ by a life table."""
    first = figures.loc[figures["width"] == OPEN, "age"].min()
    above = figures["age"] >= first
    if set(figures["quantity"].unique()) != {"rate"} or not (figures["age"] > first).any():
        return figures
    series = ["population", "sex", "year", "mark"]
    top = figures[above].sort_values("age")
    if not (top.groupby(series)["width"].max() == OPEN).all():
        return figures
    hazard = top["value"] * top["width"]
    earlier = hazard.replace(np.inf, 0).groupby([top[key] for key in series]).cumsum()
    reached = np.exp(hazard.replace(np.inf, 0) - earlier)
    top = top.assign(lived=reached * -np.expm1(-hazard) / top["value"])
    closed = top.groupby(series, as_index=False).agg(
        value=("lived", lambda lived: 1 / lived.sum(skipna=False)), line=("line", "first")
    )
    notes.append(f"Open age groups differ, so rates from {first:.0f} were joined by a life table.")
    return pd.concat([figures[~above], closed.assign(age=first, width=OPEN, quantity="rate")])
