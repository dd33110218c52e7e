"""The UN's code and region for a country's name."""

from functools import cache

import pandas as pd

from bayesmort.data.bundled import FOLDER
from bayesmort.data.labels import place_key, plain

# Areas and earlier names that the bundled revision does not list.
_OTHER_CODES = {530: "Caribbean", 736: "Northern Africa", 830: "Northern Europe"}
# Everyday names, and those of HMD, the World Bank and earlier revisions.
_OTHER_NAMES = {
    44: "Bahamas, The",
    68: "Bolivia",
    96: "Brunei",
    104: "Burma",
    132: "Cape Verde",
    158: "Taiwan|Chinese Taipei",
    178: "Congo, Rep.|Republic of the Congo|Congo-Brazzaville",
    180: "Congo, Dem. Rep.|Democratic Republic of Congo|DR Congo|DRC|Congo-Kinshasa",
    203: "Czech Republic",
    250: "FRATNP",
    270: "Gambia, The",
    275: "Palestine|West Bank and Gaza",
    276: "DEUTNP",
    344: "Hong Kong|Hong Kong SAR|Hong Kong SAR, China",
    364: "Iran|Iran, Islamic Rep.",
    384: "Ivory Coast",
    392: "日本",
    408: "North Korea|Korea, Dem. People's Rep.|Democratic People's Republic of Korea|DPRK",
    410: "South Korea|Korea, Rep.",
    417: "Kyrgyz Republic",
    418: "Laos|Lao PDR",
    446: "Macao|Macau|Macao SAR, China",
    498: "Moldova",
    554: "NZL_NP",
    583: "Micronesia, Fed. Sts.",
    626: "East Timor",
    643: "Russia",
    703: "Slovak Republic",
    704: "Vietnam",
    748: "Swaziland",
    760: "Syria",
    784: "UAE",
    792: "Turkey",
    807: "Macedonia|TFYR Macedonia",
    818: "Egypt, Arab Rep.",
    826: "GBR_NP|U.K.",
    834: "Tanzania",
    840: "United States|U.S.",
    862: "Venezuela|Venezuela, RB",
    887: "Yemen, Rep.",
}
# Names of a part, which are only suggested for the whole.
_LOOSE_NAMES = {528: "Holland", 826: "Great Britain or England"}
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
def _codes() -> dict[str, int]:
    countries = un_places().query("region != ''")
    codes = dict(zip(countries["key"], countries["code"], strict=True))
    codes |= dict(zip(countries["iso3"].str.lower(), countries["code"], strict=True))
    other = {
        place_key(name): code for code, names in _OTHER_NAMES.items() for name in names.split("|")
    }
    return other | codes


@cache
def _regions() -> dict[int, str]:
    return dict(zip(un_places()["code"], un_places()["region"], strict=True)) | _OTHER_CODES


def country_code(name: str) -> int | None:
    """The UN's code for a country's name or three-letter code."""
    return _codes().get(place_key(name))


def names_of(name: str) -> list[str]:
    """A place's name, with the others that it has, in lower case."""
    code = country_code(name) or -1
    official = un_places()["name"][un_places()["code"] == code]
    known = [name, *official, *_OTHER_NAMES.get(code, "").split("|"), _LOOSE_NAMES.get(code, "")]
    return [plain(each) for each in known if each]


def region_of(name: str, code: int | None = None) -> str:
    """The UN subregion of a country, or "" if we do not know the place."""
    return _regions().get(country_code(name) or code or -1, "")
