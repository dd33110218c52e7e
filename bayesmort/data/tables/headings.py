"""What a column heading or a title says about the cells under it."""

import re
from dataclasses import dataclass, replace

from bayesmort.data.labels import parse_age, parse_sex, parse_year, plain, squashed

# Within a role, earlier names win: a table with both "Time" and "MidPeriod" is dated by "Time".
_KEY_NAMES = {
    "year": "year years yr 西暦年 西暦 時間軸年次 年次 年 time period timeperiod calendaryear "
    "referencedate année annee jahr año 時間軸",
    "age": "age ages agegrp agegroup ageclass x 年齢 年齢5歳階級 年齢階級 年齢各歳 âge alter edad "
    "agegrpstart ageyears",
    "sex": "sex gender 性別 男女別 性 sexe geschlecht sexo",
    "population": "name countryname country location regionsubregioncountryorarea countryorarea "
    "popname entity geo 都道府県名 都道府県 地域 prefecture province state region area pays land",
    "code": "countrycode locid locationcode code cntry 都道府県コード iso3",
    "variant": "variant",
    "type": "type loctypename",
    "indicator": "indicde indicator indicatorname measure quantity variable",
    "unit": "unit",
    "trajectory": "trajectory draw",
    "last_observed": "lastobserved",
}
KEYS = {
    name: (role, rank)
    for role, names in _KEY_NAMES.items()
    for rank, name in enumerate(names.split())
}
KEY_ROLES = tuple(_KEY_NAMES)

_QUANTITY_NAMES = {
    "deaths": "deaths death d dx dxt deathcount deathcounts numberofdeaths 死亡数 décès deces",
    "exposure": "exposure exposures e ext exposuretorisk personyears atrisk",
    "rate": "mx m nmx mxt deathrate deathrates centraldeathrate mortalityrate mortalityrates",
    "probability": "qx q nqx probdeath probabilityofdying probabilityofdeath 死亡確率",
    "population": "population pop populationsize count 人口 総人口",
    "tfr": "tfr tf totalfertilityrate totalfertility fertilityratetotal totferrt 合計特殊出生率",
    "asfr": "asfr fx fertilityrate agespecificfertilityrate",
    "births": "births livebirths 出生数",
    "migration": "migration netmigration netmigrations mig netmigrants",
    "life_expectancy": "ex e0 lex lifeexpectancy lifexp 平均余命 平均寿命",
    "any_rate": "rate rates mortality 死亡率",
    "value": "value obsvalue values 値",
}
_QUANTITY = {name: what for what, names in _QUANTITY_NAMES.items() for name in names.split()}
QUANTITIES = tuple(name for name in _QUANTITY_NAMES if name not in ("any_rate", "value"))
RATES = ("rate", "probability", "asfr", "any_rate")

# In order: "death rates" must be tried before "deaths", and "Total Population, Deaths" is deaths.
_TITLES = [
    ("rate", r"death rates?|mortality rates?"),
    ("probability", r"probabilit(y|ies) of d"),
    ("exposure", r"exposure"),
    ("deaths", r"deaths|死亡数"),
    ("tfr", r"total fertility|\btfr\b|合計特殊出生率"),
    ("asfr", r"fertility rates?"),
    ("births", r"live births|\bbirths\b"),
    ("life_expectancy", r"life expectancy"),
    ("migration", r"net migra|net number of migrants"),
    ("population", r"population (size|by|on)|(total|female|male) population|mid-year population"),
]
_UNITS = [
    (r"per ?(100[ ,.]?000|100k)|(人口)?(10万|十万)対", 1e-5),
    (r"per ?10[ ,.]?000(?![\d,])", 1e-4),
    (r"per ?(1[ ,.]?000(?![\d,])|thousand|mille)|‰|(人口|出生)?千対", 1e-3),
    (r"per ?(100(?![\d,])|cent)|%", 1e-2),
    (r"(in )?thousands?|\(['’]?000s?\)|千人", 1e3),
    (r"(in )?millions?", 1e6),
]
_SEX_AFFIX = "females?|males?|women|men|total|both(?:sexes)?|総数|女性?|男性?|f|m|b"
_LIFE_TABLE_COLUMNS = {"lx", "ax", "tx"}


@dataclass(frozen=True)
class Column:
    """A column of figures, and what its heading fixes about them."""

    quantity: str | None = None
    sex: str | None = None
    year: str | None = None
    age: str | None = None
    scale: float | None = None


def unit_scale(text: str) -> tuple[float | None, str]:
    """The factor that a stated unit calls for, and the text without the unit."""
    text = plain(text).replace("_", " ")
    for pattern, scale in _UNITS:
        rest, found = re.subn(rf"({pattern})( (women|population|persons|people))?", "", text)
        if found:
            return scale, rest
    return None, text


def quantity_named(text: str) -> str | None:
    return _QUANTITY.get(squashed(unit_scale(text)[1]))


def value_column(heading: str) -> Column | None:
    """What a heading says, or None if it is no column of figures that we know."""
    if parse_year(heading):
        return Column(year=heading)
    if parse_age(heading):
        return Column(age=heading)
    scale, rest = unit_scale(heading)
    if "【" in heading and scale and "率" in heading and "合計" not in heading:
        return None  # e-Stat's crude rates for all ages
    name = squashed(
        re.sub(r"【.*】|\((人|years|persons|number|n|live births per woman)\)", "", rest)
    )
    if name in _QUANTITY:
        return Column(_QUANTITY[name], scale=scale)
    if sex := parse_sex(name):
        return Column(sex=sex, scale=scale)
    for pattern in (
        rf"(?P<what>.{{2,}}?)(?P<sex>{_SEX_AFFIX})",
        rf"(?P<sex>{_SEX_AFFIX})(?P<what>.{{3,}})",
    ):
        if (match := re.fullmatch(pattern, name)) and match["what"] in _QUANTITY:
            return Column(_QUANTITY[match["what"]], parse_sex(match["sex"]), scale=scale)
    return None


def value_columns(headings: list[str]) -> list[Column | None]:
    """Every heading of a table, with the few that depend on their neighbours settled."""
    names = [squashed(heading) for heading in headings]
    columns = [value_column(heading) for heading in headings]
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if name == "dx" and _LIFE_TABLE_COLUMNS & set(names):
            columns[position] = None  # deaths of the radix, not of the population
        elif name == "m" and {"f", "w"} & set(names):
            columns[position] = Column(sex="male")
        elif name == "ex" and column and "dx" in names and not _LIFE_TABLE_COLUMNS & set(names):
            columns[position] = replace(column, quantity="exposure")  # the actuaries' Dx and Ex
    return columns


@dataclass(frozen=True)
class Title:
    """What the lines above a table say about it."""

    text: str
    quantity: str | None
    population: str | None
    sex: str | None
    year: str | None
    scale: float | None


def read_title(lines: list[str]) -> Title:
    text = " | ".join(lines)
    lower = plain(text).replace("world population prospects", "")
    kinds = (
        "Deaths|Exposure|Death rates|Population size|Life tables|Life expectancy|Period|Live|Cohort"
    )
    place = None
    for line in lines:
        if match := re.match(
            rf"(.+?)[ ,]*,[ ,]*(?:{kinds})|National Life Tables, *([^,\t]+)", line, re.I
        ):
            place = re.sub(r"(?i), *total population$", "", (match[1] or match[2]).strip())
            break
    sexes = {parse_sex(word) for word in re.findall(r"\b(?:females?|males?|both sexes)\b", lower)}
    years = re.search(r"for the years? (\d{4}(?:-\d{4})?)", lower)
    return Title(
        text=text,
        quantity=next((what for what, pattern in _TITLES if re.search(pattern, lower)), None),
        population=place,
        sex=sexes.pop() if len(sexes) == 1 else None,
        year=years[1] if years else None,
        scale=unit_scale(text)[0],
    )
