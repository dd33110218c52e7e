"""Fertility rates from births and women."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data import grid
from bayesmort.data.calendar import NEW_YEAR
from bayesmort.data.labels import OPEN
from bayesmort.data.table import Table
from bayesmort.errors import InputError, listing, spans
from bayesmort.notes import Code, Note

_CELL = ["population", "year", "age", "width"]


def closed_at_both_ends(figures: pd.DataFrame) -> pd.DataFrame:
    """Mothers 'under 20' and '45+' are, by convention, one group of the usual width."""
    usual, width = figures["width"].median(), figures["width"]
    under = (figures["age"] == 0) & width.between(13, 20)
    age = figures["age"].mask(under, width - usual)
    return figures.assign(age=age, width=width.mask(under | (width == OPEN), usual))


def rates_from_births(tables: list[Table]) -> Table:
    """One table of `asfr`, in the finest age groups that births and women share."""
    source, notes = listing(table.source for table in tables), list[str]()
    births = pd.concat([_births(t, notes) for t in tables if "births" in t.quantities])
    parts = [_women(t, notes) for t in tables if set(t.quantities) != {"births"}]
    if not parts:
        raise InputError(f"{source} holds births alone. A rate needs the women of each age too.")
    women = pd.concat(parts)
    places = {*births["population"], *women["population"]} - {""}
    if len(places) == 1:  # perhaps named in only one of the tables
        births["population"] = women["population"] = places.pop()
    both = pd.concat([births, women.assign(quantity="exposure")], ignore_index=True).assign(sex="")
    grid.refuse_duplicates(both, [*_CELL, "quantity"], source)
    grid.refuse_rows(both, both["value"] < 0, "a negative count, {value:g}", source)
    grid.refuse_rows(both, both["span"] > 1, "births and women must be for single years", source)
    paired = both.groupby(["population", "year"])["quantity"].transform("nunique") == 2
    if not paired.any():
        raise InputError(f"{source}: births are for {_scope(births)}, women for {_scope(women)}.")
    if len(lost := both[~paired & (both["quantity"] == "births")]):
        notes.append(f"Left out births for which there are no women: {_scope(lost)}.")
    rates = _divided(both[paired], source).assign(quantity="asfr", sex="", span=1, mark="")
    if not (rates["value"] > 0).any():
        raise InputError(f"{source}: no age has figures for both births and women.")
    notes = [*(n for t in tables for n in t.notes), *notes, "The rates are births over women."]
    return replace(tables[0], figures=rates, source=source, notes=notes, faults={})


def _scope(figures: pd.DataFrame) -> str:
    places = [name for name in figures["population"].unique() if name]
    return spans(figures["year"]) + f" in {listing(places, 3)}" * bool(places)


def _divided(both: pd.DataFrame, source: str) -> pd.DataFrame:
    bounds = grid.shared_starts(both)
    start = bounds[np.searchsorted(bounds, both["age"], side="right") - 1]
    both = both.assign(age=start, end=both["age"] + both["width"], lost=both["value"].isna())
    sums = both.groupby(["quantity", *_CELL[:3]]).agg(
        {"value": "sum", "width": "sum", "end": "max", "lost": "any", "line": "min", "code": "min"}
    )
    sums["value"] = sums["value"].mask(sums["lost"])
    births = sums.loc["births"]
    women, age = sums.loc["exposure"].reindex(births.index), births.index.get_level_values("age")
    covered = (age + women["width"] >= np.maximum(births["end"], women["end"])) & (
        women["end"] < OPEN
    )
    bad = (births["value"] > 0) & (~covered | (women["value"] < births["value"]))
    problem = "{value:g} births without as many women of just those ages"
    grid.refuse_rows(
        births.reset_index().assign(sex=""), bad.reset_index(drop=True), problem, source
    )
    rate = (births["value"] / women["value"]).mask(births["value"] == 0, 0.0)
    return births.assign(
        value=rate, width=women["width"].where(covered, births["width"])
    ).reset_index()


def _births(table: Table, notes: list[str]) -> pd.DataFrame:
    """A sex is the child's, unless all are female, as when one column serves women too."""
    table.require_sound(["births"])
    births = table.figures.query("quantity == 'births'")
    births = closed_at_both_ends(grid.by_age(births, table.source, notes))
    sexes = set(births["sex"])
    if "total" in sexes or len(sexes) == 1 and sexes != {"male"}:
        if sexes == {"female"}:
            notes.append(Note("The births are marked female. Check that boys count.", Code.WARNING))
        return births[births["sex"] == max(sexes)]
    grid.refuse_duplicates(births, [*_CELL, "sex"], table.source)
    boys = births[births["sex"] == "male"].set_index(_CELL)
    girls = births[births["sex"] == "female"].set_index(_CELL)["value"]
    if set(boys.index) != set(girls.index):
        raise InputError(f"{table.source} lacks the births of one sex.")
    notes.append("The births of girls and boys were added up.")
    return boys.assign(value=boys["value"] + girls).reset_index()


def _women(table: Table, notes: list[str]) -> pd.DataFrame:
    figures = table.figures
    female = figures["sex"] == "female"
    kind = next((name for name in ("exposure", "population", "") if name in table.quantities), None)
    women = figures[(figures["quantity"] == kind) & (female | (figures["sex"] == "") & bool(kind))]
    if women.empty:
        raise InputError(
            f"{table.source} holds {table.holds()}, but no count of women to divide the births by. "
            "Head it `women` or `exposure`."
        )
    table.require_sound([str(kind)])
    if kind == "population" and not female.any():
        notes.append(Note("The population has no sex, and was taken for women.", Code.WARNING))
    women = grid.by_age(women, table.source, notes)
    women = closed_at_both_ends(women) if "births" in table.quantities else women
    opening, closing = women[women["mark"] != "-"], women[women["mark"] != "+"]
    if kind == "exposure" or table.date != NEW_YEAR:
        notes += ["The women were taken for each year's mean."] * (kind != "exposure")
        return opening
    notes.append("The women are the mean of successive counts on 1 January.")
    end = closing.assign(year=closing["year"] - 1, end=closing["value"])[[*_CELL, "end"]]
    women = opening.merge(end)
    return women.assign(value=(women["value"] + women.pop("end")) / 2)
