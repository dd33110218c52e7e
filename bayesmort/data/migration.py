"""Immigration, emigration, net migration and its rate, which must not pass for one another."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.advice import advised
from bayesmort.data.estimates import note_projections
from bayesmort.data.labels import plain
from bayesmort.data.places import drop_aggregates
from bayesmort.data.table import ReadOptions, Source, Table, load_table
from bayesmort.data.tables.headings import FLOWS
from bayesmort.data.tables.titles import YEAR_FROM_TITLE, quantity_in_name
from bayesmort.errors import Doubt, InputError, Remedy, listing
from bayesmort.notes import Code, Note

# Each quantity's variable, the most useful first.
_VARIABLES = {name: name for name in ("migration", *FLOWS)} | {"migration_rate": "rate"}
# Per 1,000 a year. Outside these, persons have mostly been confused with thousands or a rate.
_USUAL_RATES = 0.02, 100


@advised
def read_migration(
    source: Source | Sequence[Source], *more: Source, **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Read migration by whichever of population, sex, draw, year and age it has.

    The variables are those that the sources have: `immigration`, `emigration` and `migration`
    (net) in persons a year, and `rate` (net) per 1,000 a year. Two gross flows give the net.
    A `trajectory` or `draw` column makes it an ensemble. Five-year totals are spread evenly.
    A publisher's projected years are kept, with a note, since they serve as an assumption.

    Parameters
    ----------
    source, *more : path, DataFrame or Dataset
        Give several where each flow has its own.
    **options
        As for `read_mortality`. `quantity` is "immigration", "emigration", "migration" or
        "migration_rate".

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> frame = pd.DataFrame({"year": [2019, 2020], "immigration": 1500, "emigration": 200})
    >>> bm.read_migration(frame)["migration"].values
    array([1300., 1300.])
    """
    tables = [_prepared(each, options) for each in grid.flatten([source, *more])]
    names, notes = listing(t.source for t in tables), [n for t in tables for n in t.notes]
    figures = pd.concat([table.figures for table in tables], ignore_index=True)
    arrays: dict[str, xr.DataArray] = {}
    for quantity in filter(set(figures["quantity"]).__contains__, _VARIABLES):
        try:
            array = _array(figures[figures["quantity"] == quantity], names, notes)
        except InputError as error:
            if "migration" not in arrays:
                raise
            notes.append(f"Left out the {quantity.replace('_', ' ')}: {error}")
        else:
            arrays[_VARIABLES[quantity]] = array * (1000 if quantity == "migration_rate" else 1)
    data = xr.merge([array.rename(name) for name, array in arrays.items()], "no_conflicts", "outer")
    if "immigration" in data and "emigration" in data:
        data["migration"] = _net_of_flows(data, names, notes)
    return grid.with_notes(data, notes)


def net_migration(data: xr.Dataset) -> xr.DataArray:
    """The variable `migration` if there is one, and otherwise `rate`."""
    if "migration" in data:
        return data["migration"]
    if "rate" in data and not {"sex", "age"} & set(data["rate"].dims):
        return data["rate"]
    held = listing("rates by sex or age" if name == "rate" else name for name in data)
    raise InputError(
        f"Net migration is needed, in persons or as one rate a year, and the data hold only "
        f"{held}. Immigration and emigration give it together: put them in one table, or give both "
        "files to bayesmort.read_migration."
    )


def scale_warnings(per_thousand: np.ndarray, names: Sequence[str]) -> list[str]:
    """On places whose net migration (place, year) is far out of scale for their population."""
    size = pd.DataFrame(abs(per_thousand), names).replace(0, np.nan).mean(axis=1).dropna()
    odd = size[~size.between(*_USUAL_RATES)]
    text = (
        "Net migration is far out of scale for the population, per 1,000 a year: "
        f"{listing(f'{name} {value:.2g}' for name, value in odd.items())}. Check that both are "
        "for the same place, and whether the migration is in persons, in thousands or a rate."
    )
    return [Note(text, Code.WARNING)] if len(odd) else []


def _prepared(source: Source, options: ReadOptions) -> Table:
    table = load_table(source, options)
    if table.quantities == [""]:
        table.figures["quantity"] = _unnamed_quantity(table, options)
    subject = table.layout and table.layout.title.label.quantity
    if table.quantities == ["migration"] and "migration" in map(plain, table.headings):
        # This heading means net migration only if the title says nothing else.
        table.figures["quantity"] = subject if subject in FLOWS else "migration"
    if not (used := [name for name in table.quantities if name in _VARIABLES]):
        rates = [Remedy("quantity", "migration_rate")] * (subject == "migration")
        raise Doubt(f"{table.source} holds {table.holds()}, not migration.", *rates)
    table.require_sound([] if "migration" in used else used)
    grid.note_unused(table, used, table.notes)
    figures = table.figures = table.figures[table.figures["quantity"].isin(used)].copy()
    name = table.path.name.lower() if table.path else ""
    if "thousand" in name and not (table.units or options.get("scale")):
        figures["value"] *= 1000
        table.notes.append(
            "The file's name says thousands, so figures were multiplied by 1,000 (--scale)."
        )
    gross = figures["quantity"].isin(["immigration", "emigration"])
    if "migration" not in used:
        if table.path and not (options.get("scale") or options.get("decimal") or table.units):
            decimals = 0 if table.publisher else 2  # publishers count whole persons
            grid.refuse_thousandths(figures["value"][gross].dropna(), table.source, decimals)
        negative = gross & (figures["value"] < 0)
        grid.refuse_rows(figures, negative, "a negative gross flow, {value:g}", table.source)
    if figures.drop_duplicates(["population", "code"])["population"].duplicated().any():
        drop_aggregates(table)  # the UN lists some regions under two codes
    grid.drop_empty_places(table)
    note_projections(table)
    if table.year_from_title and table.figures["span"].max() == 1:
        table.notes.remove(YEAR_FROM_TITLE)
        table.figures = table.figures.assign(year=np.nan)  # one profile, to serve for every year
    return table


def _unnamed_quantity(table: Table, options: ReadOptions) -> str:
    """A table that says nothing at all is the user's own. One that says more must be understood."""
    named, values = quantity_in_name(table.path.name if table.path else ""), table.figures["value"]
    if named in ("immigration", "emigration"):
        table.notes.append(f"By the name of the file, the figures are {named} (see --quantity).")
        return named
    bare = not (table.publisher or table.title or table.unused or named)
    like_a_rate = (values % 1 > 0).any() and values.abs().max() < _USUAL_RATES[1]
    in_thousands = table.path and "thousand" in table.path.name.lower()
    net = named == "migration" or bare or not named and (values < 0).any()
    if not net or like_a_rate and not (options.get("scale") or in_thousands):
        raise Doubt(
            f"{table.source} does not say whether it holds immigration, emigration, net migration "
            f"in persons or its rate. Head the figures with one of {listing(_VARIABLES)}.",
            *(Remedy("quantity", name) for name in _VARIABLES),
        )
    table.notes.append("The figures are not named, and were taken for net migration in persons.")
    return "migration"


def _array(figures: pd.DataFrame, source: str, notes: list[str]) -> xr.DataArray:
    if figures["age"].notna().any():
        figures = grid.by_age(figures, source, notes)
    if {"female", "male"} <= set(figures["sex"]):
        if (figures["sex"] == "total").any():
            notes.append("Left out the figures for both sexes together.")
        figures = figures[figures["sex"] != "total"]
    if (span := figures["span"].max()) > 1:
        figures = figures.loc[figures.index.repeat(figures["span"])]
        figures["year"] += figures.groupby(level=0).cumcount()
        figures["value"] /= figures["span"].mask(figures["quantity"] == "migration_rate", 1)
        notes.append(f"Migration over periods of {span} years was spread evenly over their years.")
    if "trajectory" in figures:
        figures = figures.assign(draw=figures["trajectory"].factorize()[0])
    present = {
        "population": (figures["population"] != "").all(),
        "sex": figures["sex"].isin(["female", "male"]).all(),
        "draw": "draw" in figures,
        "year": figures["year"].notna().all(),
        "age": figures["age"].notna().all(),
    }
    dims = [dim for dim, there in present.items() if there]
    grid.refuse_duplicates(figures, dims, source)
    if figures["population"].nunique() == 1 or figures["value"].isna().all():
        grid.refuse_rows(figures, np.isnan(figures["value"]), "a missing figure", source)
    array = grid.to_array(figures, dims)
    if array.isnull().any() and "population" not in dims:
        raise InputError(f"{source} lacks rows for some combinations of {', '.join(dims)}.")
    return array


def _net_of_flows(data: xr.Dataset, source: str, notes: list[str]) -> xr.DataArray:
    inflow, outflow = data["immigration"], data["emigration"]
    net = inflow - outflow
    if "migration" in data:
        stated = data["migration"]
        if net.dims == stated.dims and (abs(net - stated) > 2 + 0.02 * (inflow + outflow)).any():
            notes.append("The net migration, which is kept, is not immigration less emigration.")
        return stated
    if inflow.dims != outflow.dims or net.isnull().all():
        raise InputError(f"{source}: the two flows differ in their places, sexes, years or ages.")
    notes.append("Net migration is immigration less emigration.")
    return net
