"""Fertility rates from births and women."""

from dataclasses import replace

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
    shared = births[_CELL[:2]].merge(women[_CELL[:2]].drop_duplicates()).drop_duplicates()
    if shared.empty or women["age"].min() > births["age"][births["value"] > 0].min():
        held = [
            f"{listing(part['population'].unique(), 3)} {spans(part['year'])}, ages from "
            f"{part['age'].min():.0f}".strip()
            for part in (births, women)
        ]
        raise InputError(f"{source}: births are for {held[0]}, and women for {held[1]}.")
    if len(
        lost := births.drop_duplicates(_CELL[:2])
        .merge(shared, how="left", indicator=True)
        .query("_merge != 'both'")
    ):
        where = f"{listing(lost['population'].unique())} {spans(lost['year'])}".strip()
        notes.append(f"Left out births for which there are no women: {where}.")
    both = (
        pd.concat([births, women.assign(quantity="exposure")]).merge(shared).assign(sex="", mark="")
    )
    grid.refuse_duplicates(both, [*_CELL, "quantity"], source)
    grid.refuse_rows(both, both["value"] < 0, "a negative count, {value:g}", source)
    grid.refuse_rows(both, both["span"] > 1, "births and women must be for single years", source)
    both = grid.common_age_groups(both, True, [])
    births, women = (both[both["quantity"] == name] for name in ("births", "exposure"))
    rates = births.merge(women[[*_CELL, "value"]].rename(columns={"value": "women"}), how="left")
    alone = (rates["value"] > 0) & ~(rates["women"] >= rates["value"])
    alone |= (rates["value"] > 0) & (rates["width"] == OPEN)
    grid.refuse_rows(rates, alone, "{value:g} births without as many women of those ages", source)
    value = (rates["value"] / rates["women"]).mask(rates["value"] == 0, 0.0)
    rates = rates.assign(value=value, quantity="asfr", span=1, code=rates.get("code", ""))
    notes = [*(n for t in tables for n in t.notes), *notes, "The rates are births over women."]
    return replace(tables[0], figures=rates, source=source, notes=notes, faults={})


def _births(table: Table, notes: list[str]) -> pd.DataFrame:
    """A sex is the child's, unless all are female, as when one column serves women too."""
    table.require_sound(["births"])
    births = closed_at_both_ends(
        grid.by_age(table.figures.query("quantity == 'births'"), table.source, notes)
    )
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
    opening, closing = women[women["mark"] != "-"], women[women["mark"] != "+"]
    if kind == "exposure" or table.date != NEW_YEAR:
        notes += ["The women were taken for each year's mean."] * (kind != "exposure")
        return opening
    notes.append("The women are the mean of successive counts on 1 January.")
    end = closing.assign(year=closing["year"] - 1, end=closing["value"])[[*_CELL, "end"]]
    women = opening.merge(end)
    return women.assign(value=(women["value"] + women.pop("end")) / 2)
