"""The places in a table: their codes, and the aggregates that are not countries."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import pandas as pd
import xarray as xr

from bayesmort.data.countries import country_code as country_code
from bayesmort.data.countries import names_of, un_places
from bayesmort.data.countries import region_of as region_of
from bayesmort.data.labels import place_key, plain, squashed
from bayesmort.data.tables.cells import file_sheets
from bayesmort.data.tables.figures import Table
from bayesmort.errors import InputError, listing, unknown_name

_FIRST_AGGREGATE_CODE = 900
_COUNTRY_TYPE = "4"
_AGGREGATE_WORDS = re.compile(
    r"\b(countries|regions|income|world|sids|lldc|european union|euro area|oecd|dependencies)\b"
    r"|^(americas|south-central asia|europe, northern america.*|e[ua] ?\d\d.*|eea\d\d.*|efta|全国)$"
)


def match_population(name: str, candidates: Sequence[str], within: str) -> str:
    """The candidate that is the same place as `name`."""
    if (found := same_place(name, candidates)) is None:
        raise unknown_name(f"population in {within}:", name, candidates, _likely(name, candidates))
    return found


def same_place(name: str, candidates: Sequence[str]) -> str | None:
    if (name := str(name)) in candidates:
        return name
    same = [each for each in candidates if place_key(each) == place_key(name)]
    if not same and (code := country_code(name)):
        same = [each for each in candidates if country_code(each) == code]
    return same[0] if len(same) == 1 else None


def _likely(name: str, candidates: Sequence[str]) -> list[str]:
    """The places that have these words in a name, or else the one that is spelt most alike."""
    names = {other: each for each in candidates for other in names_of(each)}
    found = [each for each in names if re.search(rf"\b{re.escape(plain(name))}\b", each)]
    if not found and not country_code(name):  # Austria is no misspelling of Australia
        found = get_close_matches(plain(name), names, 1, 0.7)
    return list(dict.fromkeys(names[each] for each in found))[:4]


def with_un_codes(data: xr.Dataset, figures: pd.DataFrame) -> xr.Dataset:
    """The data with a coordinate `code`, if the figures have the UN's; -1 where one has none."""
    places = figures.drop_duplicates("population")
    codes = places.set_index("population")["code"]
    if _has_un_codes(places):
        codes = pd.to_numeric(codes, errors="coerce").fillna(-1)
    elif any(c != n and country_code(c) == (country_code(n) or 0) for n, c in codes.items()):
        codes = codes.map(country_code).astype(float).fillna(-1)  # three letters, as in JPN
    else:
        return data
    return data.assign_coords(
        code=("population", codes[data["population"].to_numpy()].to_numpy(int))
    )


def _has_un_codes(places: pd.DataFrame) -> bool:
    """Whether the codes are the UN's, and not a national office's codes for its provinces."""
    known = set(zip(un_places()["key"], un_places()["code"].astype(str), strict=True))
    pairs = zip(places["population"], places["code"], strict=True)
    return any((place_key(name), code.lstrip("0")) in known for name, code in pairs)


def name_by_code(table: Table) -> None:
    """Give the UN's names to places that a column of UN location codes leaves unnamed."""
    figures = table.figures
    unnamed = set(figures["population"].unique()) & set(figures["code"].unique())
    if unnamed and {"countrycode", "locid", "locationcode"} & set(map(squashed, table.headings)):
        names = dict(zip(un_places()["code"].astype(str), un_places()["name"], strict=True))
        new = {code: names.get(code.lstrip("0"), code) for code in unnamed}
        places, codes = figures["population"].astype(str), figures["code"].astype(str)
        figures["population"] = places.mask(places == codes, codes.map(new))


def drop_aggregates(
    table: Table, locations: str | Path | None = None, verb: str = "Left out"
) -> None:
    """Leave out regions and income groups, unless the table holds nothing else."""
    name_by_code(table)
    figures = table.figures
    places = table.places
    code = pd.to_numeric(places["code"], errors="coerce")
    if locations:
        aggregate = ~code.isin(_listed_countries(Path(locations)))
        if aggregate.all():
            raise InputError(f"{locations} lists none of the codes in {table.source} as a country.")
    elif "aggregate" in places:
        aggregate = places["aggregate"].eq(True)
    elif "type" in places and places["type"].str.contains("(?i)country").any():
        aggregate = ~places["type"].str.contains("(?i)^country")
    elif _has_un_codes(places) or table.revision is not None:
        aggregate = code >= _FIRST_AGGREGATE_CODE
    else:
        aggregate = places["population"].map(is_aggregate)
        if not places["population"].map(country_code).any():  # provinces may be called "Polynesia"
            aggregate &= places["population"] == "全国"
    if aggregate.all() or not aggregate.any():
        return
    kept = places.loc[~aggregate, ["population", "code"]]
    table.figures = figures.merge(kept, on=["population", "code"])
    names = places.loc[aggregate, "population"]
    table.notes.append(f"{verb} {len(names)} regions and groups of countries: {listing(names)}.")


def is_aggregate(name: str) -> bool:
    aggregates = un_places().query("region == ''")["key"]
    return bool(_AGGREGATE_WORDS.search(plain(name))) or place_key(name) in aggregates.to_numpy()


def _listed_countries(path: Path) -> list[int]:
    try:
        heading, *rows = file_sheets(path)[0].rows
        names = [squashed(cell) for cell in heading]
        code, kind = names.index("countrycode"), names.index("locationtype")
        return [int(row[code]) for row in rows if len(row) > kind and row[kind] == _COUNTRY_TYPE]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, IndexError):
        raise InputError(f"{path} needs the columns country_code and location_type.") from None
