"""The UN's code and region for a country's name."""

from functools import cache

import pandas as pd

from bayesmort.data.bundled import FOLDER
from bayesmort.data.labels import place_key, plain

# Areas and earlier names that the bundled revision does not list.
_OTHER_CODES = {530: "Caribbean", 736: "Northern Africa", 830: "Northern Europe"}
WORLD_CODE = 900
# The UN's codes of its regions, and of the subregions in each.
REGIONS = {
    ("Africa", 903): {
        "Eastern Africa": 910,
        "Middle Africa": 911,
        "Northern Africa": 912,
        "Southern Africa": 913,
        "Western Africa": 914,
    },
    ("Asia", 935): {
        "Central Asia": 5500,
        "Eastern Asia": 906,
        "Southern Asia": 5501,
        "South-Eastern Asia": 920,
        "Western Asia": 922,
    },
    ("Europe", 908): {
        "Eastern Europe": 923,
        "Northern Europe": 924,
        "Southern Europe": 925,
        "Western Europe": 926,
    },
    ("Latin America and the Caribbean", 904): {
        "Caribbean": 915,
        "Central America": 916,
        "South America": 931,
    },
    ("Northern America", 905): {},
    ("Oceania", 909): {
        "Australia/New Zealand": 927,
        "Melanesia": 928,
        "Micronesia": 954,
        "Polynesia": 957,
    },
}


@cache
def un_places() -> pd.DataFrame:
    places = pd.read_csv(FOLDER / "places.csv", keep_default_na=False)
    return places.assign(key=places["name"].map(place_key))


@cache
def _other_names() -> pd.DataFrame:
    """Everyday names, and other publishers'. That of a `part` is only suggested for the whole."""
    return pd.read_csv(FOLDER / "other_names.csv")


@cache
def _codes() -> dict[str, int]:
    countries = un_places().query("region != ''")
    codes = dict(zip(countries["key"], countries["code"], strict=True))
    codes |= dict(zip(countries["iso3"].str.lower(), countries["code"], strict=True))
    whole = _other_names().query("not part")
    other = dict(zip(whole["name"].map(place_key), whole["code"], strict=True))
    return other | codes


@cache
def _regions() -> dict[int, str]:
    return dict(zip(un_places()["code"], un_places()["region"], strict=True)) | _OTHER_CODES


def country_code(name: str) -> int | None:
    """The UN's code for a country's name or three-letter code."""
    return _codes().get(place_key(name))


def names_of(name: str) -> list[str]:
    """A place's name, with the others that it has, in lower case."""
    code, tables = country_code(name), (un_places(), _other_names())
    return [plain(name), *(plain(n) for t in tables for n in t["name"][t["code"] == code])]


def region_of(name: str, code: int | None = None) -> str:
    """The UN subregion of a country, or "" if we do not know the place."""
    return _regions().get(country_code(name) or code or -1, "")
