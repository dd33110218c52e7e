"""What a heading says about the cells under it. Every word must be known, or it says nothing."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from bayesmort.data.labels import (
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
    plain,
    reference_date,
    squashed,
)

# Within a role, earlier names win: a table with both "Time" and "MidPeriod" is dated by "Time".
_KEY_NAMES = {
    "year": "year years yr 西暦年 西暦 時間軸年次 年次 年 time period timeperiod calendaryear "
    "referencedate referenceperiod refdate stichtag année annee jahr año år 時間軸",
    "age": "age ages agegrp agegroup ageclass x 年齢 年齢5歳階級 年齢階級 年齢各歳 âge alter edad "
    "agegrpstart ageyears agex agegroups ageinyears "
    "fiveyearagegroups singleyearages exactage genauesalter altersjahre ålder idade grupoetário "
    "âgeatteintdanslannée 연령",
    "sex": "sex gender 性別 男女別 性 sexe geschlecht sexo kön",
    "population": "name countryname country location regionsubregioncountryorarea countryorarea "
    "popname entity geo geography referencearea refarea 都道府県名 都道府県 地域 municipality "
    "county prefecture province state region area pays land",
    "code": "countrycode locid locationcode locationid code cntry 都道府県コード iso3",
    "variant": "variant",
    "type": "type loctypename",
    "indicator": "indicde indicator indicatorname measure quantity variable direction flow",
    "unit": "unit units unitofmeasure unitmeasure uom",
    "power": "unitmult",
    "trajectory": "trajectory draw",
    "last_observed": "lastobserved",
}
_KEYS = {
    name: (role, rank)
    for role, names in _KEY_NAMES.items()
    for rank, name in enumerate(names.split())
}
KEY_ROLES = tuple(_KEY_NAMES)

_QUANTITY_NAMES = {
    "deaths": "deaths death d dx dxt deathcount deathcounts 死亡数 décès deces gestorbene "
    "sterbefälle defunciones",
    "exposure": "exposure exposures e ext exposuretorisk personyears atrisk",
    "rate": "mx m nmx mxt deathrate deathrates centraldeathrate mortalityrate mortalityrates "
    "agespecificdeathrate agespecificdeathrates agespecificmortalityrate",
    "probability": "qx q nqx probdeath probabilityofdying probabilityofdeath deathprobability "
    "sterbewahrscheinlichkeit 死亡確率",
    "population": "population pop populationsize residentpopulation populationestimate "
    "populationestimates estimatedresidentpopulation bevölkerung bevölkerungsstand 人口 総人口 "
    "popn popestimate erp população población folkmängd 인구",
    "tfr": "tfr tf totalfertilityrate totalfertilityrates totalfertility fertilityratetotal "
    "totferrt childrenperwoman birthsperwoman 合計特殊出生率 합계출산율",
    "asfr": "asfr fx fertilityrate agespecificfertilityrate agespecificfertilityrates "
    "tauxdefécondité",
    "births": "births livebirths lebendgeborene 出生数 naissances nacimientos 출생아수",
    "migration": "migration netmigration netmigrations mig netmigrants netnumberofmigrants netmig "
    "netimmigration migrationbalance soldemigratoire wanderungssaldo saldomigratorio",
    "immigration": "immigration immigrations immigrants immig inmigration arrivals zuzüge "
    "einwanderung zuwanderung inmigración inmigraciones invandringar inflow inflows",
    "emigration": "emigration emigrations emigrants emig outmigration departures fortzüge "
    "auswanderung abwanderung émigration emigración emigraciones utvandringar outflow outflows",
    "migration_rate": "migrationrate netmigrationrate cnmr rateofnetmigration "
    "cruderateofnetmigration",
    "life_expectancy": "ex e0 lex lifeexpectancy lifeexpectancyatbirth lifexp expectationoflife "
    "lebenserwartung 平均余命 平均寿命",
    "any_rate": "rate rates mortality 死亡率",
    "any_count": "count",
    "value": "value obsvalue values val 値",
}
_QUANTITY = {name: what for what, names in _QUANTITY_NAMES.items() for name in names.split()}
_UNSTATED = ("any_rate", "any_count", "value")
QUANTITIES = tuple(name for name in _QUANTITY_NAMES if name not in _UNSTATED)
RATES = ("rate", "probability", "asfr", "any_rate", "fertility_share", "migration_rate")
# "migration" is net, in persons.
FLOWS = ("immigration", "emigration", "migration")
COUNTS = ("deaths", "exposure", "population", "births", *FLOWS)
# A bare "Total" or "Persons": both sexes, unless the table is for one.
ANY_SEX = "any"
# Words in the heading of a column that is worked out from the others, or describes them.
DERIVED = re.compile(
    r"%|change|growth|ratio|share|mean|median|average|rank|total|diff|code|note|error|flag"
    r"|cohort|g[eé]n[eé]ration|(?i:(age|_| )id$)"
)
NOTE = re.compile(
    r"(?i)#|\*|©|(data )?(sources?|(foot)?notes?|quelle|stand|last updated?)\b *[:\d]|data from|注"
    r"|(fonte|fuente|출처):"
)
PART_OF_YEAR = re.compile(r"(?i)\d{4} ?-?([qmw]\d\d?|(0\d|1[0-2])(-\d\d)?)")
PROJECTED = re.compile(r"(?i)\b(projected|projections?|forecasts?|prognos\w+)\b")

_UNITS = [
    (r"(per|je|pour) ?(100[ ,.]?000|100k)|(人口)?(10万|十万)対", 1e-5),
    (r"(per|je|pour) ?10[ ,.]?000(?![\d,])", 1e-4),
    (r"(per|je|pour) ?(1[ ,.]?000(?![\d,])|thousand|mille)|‰|(人口|出生)?千対", 1e-3),
    (r"(in )?((per|pour) ?(100(?![\d,])|cent(age)?)|prozent|%)", 1e-2),
    (r"(in )?(thousands?|tausend|milliers)|\((in |x ?)?1?[ ,.'’]?000s?\)|['’]000s?|千人", 1e3),
    (r"\b(in|x) ?1[ ,.]?000s?(?![ ,.]?\d)", 1e3),
    (r"(in )?millions?", 1e6),
]
_OF_WHOM = r"( of)?( (women|females|femmes|population|persons|people|inhabitants))?"
_NOISE = re.compile(
    r"【.*】|[(\[](人|years|persons?|n|period)[)\]]|\(?((live )?births|children) per woman\)"
    r"|per woman$|^(total )?number of|\b(numbers?|anzahl|annual)\b|^years$|\b(as )?(on|at|of) *$"
    r"|per female$|(in|by|-) age groups?$|- grupos etários$"
)
# Which moves are counted, as in "Net overseas migration" and "NIM Arrivals".
_KIND_OF_MOVE = re.compile(
    r"\b(international|overseas|external|interstate|internal|n[io]m|long.term|migrant)\b"
)
_SYMBOL = re.compile(r"^n?([mqe])x ?[-:] |[ (\[]n?([mqe])(?:x|\(x(?:,n)?\))[)\]]?$")
_SEX_WORD = re.compile(
    r"\b(both sexes( combined)?|(fe)?males?|(wo)?men|homens|mulheres|total|[fm])\b"
)
_YEAR = re.compile(r"(?<![\d.])\d{4}(-\d{4})?(?!\d)(\*| ?\([pre]\))?")
_AGE = re.compile(r"(age[ds]? |under |less than |< ?|(?<![\w.])(?=\d))\d.*")
_SEX_AFFIX = "females?|males?|women|men|total|both(?:sexes)?|総数|女性?|男性?|f|m|b"
_LIFE_TABLE = re.compile(r"n?lx|n?ax|tx|(numberof)?(survivors|surviving|lives).*")


@dataclass(frozen=True)
class Column:
    """What a label fixes about its figures. `category` is a label that we cannot interpret."""

    quantity: str | None = None
    sex: str | None = None
    year: str | None = None
    age: str | None = None
    scale: float | None = None
    population: str | None = None
    date: str | None = None
    category: str | None = None

    def over(self, other: "Column") -> "Column":
        """This label, with what it leaves open taken from the other."""
        weak = (None, ANY_SEX, *_UNSTATED)
        own = {k: v for k, v in vars(self).items() if v not in weak or not getattr(other, k)}
        if self.quantity == "any_rate" and other.quantity not in RATES:
            own["quantity"] = self.quantity
        if self.category and other.category:
            own["category"] = f"{other.category}, {self.category}"
        return replace(other, **own)


def key_role(heading: str) -> tuple[str, int] | None:
    """The role and rank of a column of labels, by its name."""
    aside = r"\((labels|codes)\)|\(as of .*\)|^by |\([^)]*age groups?\)|(?<=[e)]) of mother$"
    name = squashed(re.sub(aside, "", plain(heading)))
    if name not in _KEYS and (coded := _KEYS.get(re.sub("(name|label)$", "", name))):
        return coded[0], coded[1] - 1  # a label beats its code
    return _KEYS.get(name)


def unit_scale(text: str) -> tuple[float | None, str]:
    """The factor that a stated unit calls for, and the text without the unit."""
    text = plain(text).replace("_", " ")
    for pattern, scale in _UNITS:
        rest, found = re.subn(rf"({pattern}){_OF_WHOM}", "", text)
        if found:
            return scale, rest
    return None, text


@lru_cache(maxsize=4096)
def read_label(text: str) -> Column | None:
    """What a heading or an indicator's name says, or None if any of it is unknown.

    >>> label = read_label("2018 Deaths, males (thousands)")
    >>> label.year, label.quantity, label.sex, label.scale, read_label("Deaths from cancer")
    ('2018', 'deaths', 'male', 1000.0, None)
    """
    if parse_year(text):
        return Column(year=text)
    if parse_age(text):
        return Column(age=text)
    if len(parts := [part for part in re.split(" *[;|] *", text) if part]) > 1:
        return _all_of([read_label(part) for part in parts])
    scale, rest = unit_scale(re.sub(r"(?<!\d)(\d\d?)_(\d\d?)(?!\d)", r"\1-\2", text))
    if not text or "【" in text and scale and "率" in text and "合計" not in text:
        return None  # e-Stat's crude rates for all ages
    symbol = _SYMBOL.search(rest.strip())
    if symbol and not re.search("error|lower|upper|variance|confidence|log|ln|chang", rest):
        sex = _SEX_WORD.search(rest[: symbol.start()])
        quantity = _QUANTITY[(symbol[1] or symbol[2]) + "x"]
        return Column(quantity, parse_sex(sex[0]) if sex else None, scale=scale)
    date, rest = reference_date(rest)
    label = Column(scale=scale, date=date or None)
    if year := _YEAR.search(rest):
        if not parse_year(year[0]):
            return None
        label, rest = replace(label, year=year[0]), rest.replace(year[0], " ")
        rest = re.sub(r"^ *(year|année|jahr|año|ano|년) *$", "", rest)
    named = _named(rest) or (_sex_and_age(rest) if year or _SEX_WORD.search(rest) else None)
    if named is None and (age := _AGE.search(rest)) and parse_age(age[0]):
        label, named = replace(label, age=age[0]), _named(rest[: age.start()])
        # "Life expectancy 80" may be the level of an interval.
        if named and (
            len(squashed(rest[: age.start()])) < 3 or age[0].isdigit() and named.quantity
        ):
            return None
    if named and named.quantity == "asfr" and "per woman" in rest and "specific" not in rest:
        named = replace(named, quantity="any_rate")
    if named and named.quantity == "births" and scale and scale < 1 and "women" in plain(text):
        named = replace(named, quantity="asfr")
    return label.over(named) if named and (squashed(text) or scale) else None


def _all_of(parts: list[Column | None]) -> Column | None:
    """The parts of a heading such as 'Population ; Male ; 0', if each says something new."""
    fixed = [{k: v for k, v in vars(part).items() if v} for part in parts if part]
    joined = {k: v for part in fixed for k, v in part.items()}
    return Column(**joined) if all(parts) and len(joined) == sum(map(len, fixed)) else None


def _sex_and_age(text: str) -> Column | None:
    sex = _SEX_WORD.search(text)
    age = (text[: sex.start()] + text[sex.end() :] if sex else text).strip(" ,:")
    if sex and len(sex[0]) == 1 and age.isdigit():
        return None  # "m 0" may be a rate
    if parse_age(age) or is_total(age):
        return Column(sex=parse_sex(sex[0]) if sex else None, age=age)
    return None


def _named(text: str) -> Column | None:
    """A quantity, a sex, both or nothing at all."""
    if squashed(text) in _QUANTITY:
        return Column(_QUANTITY[squashed(text)])
    text = _NOISE.sub(" ", re.sub(r"\( *\)", "", text).strip(" ,"))
    name = squashed(text)
    if not name or name in _QUANTITY:
        return Column(_QUANTITY.get(name))
    moves = squashed(_KIND_OF_MOVE.sub("", text))
    flow = _QUANTITY.get("migration" if moves == "net" != name else moves)
    if flow in (*FLOWS, "migration_rate") and moves != "migration":
        return Column(flow)
    if sex := parse_sex(name):
        return Column(sex=sex)
    if (word := _SEX_WORD.search(text)) and (sex := parse_sex(word[0].replace("combined", ""))):
        rest = squashed(_NOISE.sub(" ", (text[: word.start()] + text[word.end() :]).strip()))
        if rest in _QUANTITY and len(rest) > 1 or not rest:
            return Column(_QUANTITY.get(rest), sex)
    for pattern in (
        rf"(?P<what>.{{2,}}?)(?P<sex>{_SEX_AFFIX})",
        rf"(?P<sex>{_SEX_AFFIX})(?P<what>.{{3,}})",
    ):
        if (match := re.fullmatch(pattern, name)) and match["what"] in _QUANTITY:
            return Column(_QUANTITY[match["what"]], parse_sex(match["sex"]))
    return None


def is_life_table(headings: list[str]) -> bool:
    return any(_LIFE_TABLE.fullmatch(squashed(cell)) for cell in headings)


def read_labels(cells: list[str]) -> list[Column | None]:
    """The labels of one row or column, with the few that depend on their neighbours settled."""
    names = [squashed(cell) for cell in cells]
    labels = [read_label(cell) for cell in cells]
    words = [re.findall("[a-z]+", plain(cell)) for cell in cells]
    f_for_female = (
        ["f"] in words or ["w"] in words or any(len(w) == 2 and w[0] == "f" for w in words)
    )
    known = [label for label in labels if label]
    by_sex = any(label.sex in ("female", "male") for label in known)
    by_age = len({label.age for label in known if label.age}) > 1
    life_table, held = is_life_table(cells), {label.quantity for label in known}
    observed = {"exposure", "population"} & held
    for at, (cell, name, label) in enumerate(zip(cells, names, labels, strict=True)):
        if (
            label
            and label.quantity == "rate"
            and words[at][:1] == ["m"]
            and "x" not in words[at]
            and f_for_female
        ):
            labels[at] = replace(label, quantity=None, sex="male")
        elif (is_total(cell) or is_unknown(cell)) and (by_age and not by_sex or "age" in name):
            labels[at] = Column(age=cell)
        elif is_unknown(cell) and by_sex:
            labels[at] = Column(sex=cell)
        elif name in ("net", "saldo", "solde") and held & set(FLOWS):
            labels[at] = Column("migration")
        elif not label:
            continue
        elif label.sex == "total" and not by_sex and "both" not in name:
            labels[at] = replace(label, sex=ANY_SEX)
        elif life_table and label.quantity == "deaths" and (name == "dx" or not observed):
            labels[at] = None  # deaths of the radix, not of the population
        elif name in ("dx", "mx") and cell[0].isupper() and {"nx", "dx"} <= set(names):
            labels[at] = None  # commutation functions
        elif name == "ex" and "dx" in names and not life_table:
            labels[at] = replace(label, quantity="exposure")  # the actuaries' Dx and Ex
    return labels
