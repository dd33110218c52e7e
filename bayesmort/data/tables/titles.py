"""What the lines around a table, and the names of its sheet and file, say about it."""

import re
from dataclasses import dataclass, replace

from bayesmort.data.labels import parse_sex, parse_year, plain, reference_date
from bayesmort.data.tables.headings import (
    ANY_SEX,
    Column,
    key_role,
    read_label,
    read_labels,
    unit_scale,
)

# In order: "death rates" must be tried before "deaths", and "Total Population, Deaths" is deaths.
_SUBJECTS = [
    ("rate", r"death rates?|mortality rates?"),
    ("probability", r"probabilit(y|ies) of d\w+|death probabilit\w+"),
    ("exposure", r"exposures?"),
    ("deaths", r"deaths|死亡数|gestorbene"),
    ("tfr", r"total fertility|\btfr\b|合計特殊出生率|합계출산율"),
    ("asfr", r"fertility rates?|taux de fécondité par âge"),
    ("births", r"live births|\bbirths\b|lebendgeborene"),
    ("life_expectancy", r"life expectancy"),
    ("migration_rate", r"net migration rates?|rates? of net migration"),
    (
        "migration",
        r"net (\w+ )?(im)?migra\w+|net number of migrants|migration balance|solde migratoire"
        r"|wanderungssaldo|saldo migratorio",
    ),
    (
        "population",
        r"population,? (size|by|on|at|estimates|\d)|^(population|bevölkerung)\b"
        r"|(total|female|male|resident|mid-year|mean|average|annual) population",
    ),
    ("immigration", r"\b(i[mn]-?migra[tc]i[oó]n|arrivals|zuzüge|(ein|zu)wanderung|invandring)"),
    ("emigration", r"\b(([eé]|out-?)migra[tc]i[oó]n|departures|fortzüge|auswanderung|utvandring)"),
]
_ANY_SUBJECT = "|".join(pattern for _, pattern in _SUBJECTS) + "|population"
_TWO_SUBJECTS = re.compile(rf"({_ANY_SUBJECT}) (and|&) ({_ANY_SUBJECT})")
_DERIVED = re.compile(
    r"\b(crude|standardi[sz]ed|density|growth|share of|ratio|percentage (of|distribution)"
    r"|change in|population change|healthy|(?<!net )\w*migration rate|net emigration"
    r"|(visitor|tourist|passenger) (arrivals|departures)"
    r"|infant mortality|birth rate|life expectancy.* (at|aged?) [1-9])"
)
_PLACE = re.compile(
    r"(.+?)[ ,]*,[ ,]*(?:Deaths|Exposure|Death rates|Population size|Life tables|Life expectancy"
    r"|Period|Live|Cohort)|National Life Tables, *([^,\t]+)",
    re.IGNORECASE,
)
_SHORT_NAMES = {
    r"(net ?)?mig\w* ?rates?": "net migration rate",
    r"emi(g\w*)?": "emigration",
    r"imm(ig\w*)?": "immigration",
}
_PUBLISHED = re.compile(r"modified|updated?|release|extracted|publish|stand:|©|source|revision")
_LARGE_UNIT = re.compile(r"(?<!per )(?<!nearest )\b(thousands?|millions?|000s|tausend|milliers)\b")

YEAR_FROM_TITLE = "The year was taken from the title."


@dataclass(frozen=True)
class Title:
    """`label` holds for every figure that has no label of its own.

    `derived` says that the subject is a ratio or the like, and not a quantity that we know.
    """

    text: str
    label: Column
    derived: bool


def stated_pair(row: list[str]) -> Column | None:
    """What a row such as `SEX, Females` or `Unit: thousands` fixes."""
    cells = [cell for cell in row if cell]
    cells = cells[0].split(": ", 1) if len(cells) == 1 else cells
    if len(cells) != 2 or not (role := key_role(cells[0])) or key_role(cells[1]):
        return None
    label = read_labels([cells[1]])[0]
    if role[0] == "unit":
        return Column(scale=unit_scale(cells[1])[0] or 1.0)
    if role[0] == "age" and label == Column(sex=ANY_SEX):
        return Column(age=cells[1])
    if role[0] == "sex" and (sex := parse_sex(cells[1])):
        return Column(sex=sex)
    return label or (Column(population=cells[1]) if role[0] == "population" else None)


def read_title(rows: list[list[str]], joint: str) -> Title:
    lines = [joint.join(filter(None, row)) for row in rows if any(row)]
    lines = [re.sub(r"(?<=\d), (?=000)", ",", line) for line in lines]  # split as if two cells
    prose = [plain(line).replace("world population prospects", "") for line in lines]
    subject, derived = _subject(prose)
    words = re.findall(
        r"\b(?:females?|males?|(?<!per )(?<!0 )(?:wo)?men|both sexes)\b", " ".join(prose)
    )
    sexes = set(map(parse_sex, words))
    place = next(filter(None, map(_PLACE.match, lines)), None)
    label = Column(
        subject,
        sexes.pop() if len(sexes) == 1 else None,
        _year(prose),
        scale=next(filter(None, map(_unit, prose)), None),
        population=place
        and re.sub(r"(?i), *total population$", "", (place[1] or place[2]).strip()),
        date=reference_date(" ".join(p for p in prose if not _PUBLISHED.search(p)))[0] or None,
    )
    for row, line in zip(filter(any, rows), lines, strict=True):
        if pair := stated_pair(row):
            label = pair.over(label)
        elif alone := read_labels([line])[0]:
            label = replace(alone, age=None).over(label)
    return Title(" | ".join(lines), label, derived)


def _subject(lines: list[str]) -> tuple[str | None, bool]:
    for line in lines:
        if subject := next((what for what, words in _SUBJECTS if re.search(words, line)), None):
            if _DERIVED.search(line.replace("crude", "") if subject == "migration_rate" else line):
                return None, True
            moves = _moves(line) if "migration" in subject else []
            return (None if _TWO_SUBJECTS.search(line) or moves[1:] else subject), False
    return None, any(map(_DERIVED.search, lines))


def _moves(text: str) -> list[str]:
    """The kinds of migration that a text names."""
    found = []
    for what, words in _SUBJECTS:
        text, times = re.subn(words, "", text)
        found += [what] * (times > 0 and "migration" in what)
    return found


def _year(lines: list[str]) -> str | None:
    if stated := re.search(r"for the years? (\d{4}(?:-\d{4})?)", " ".join(lines)):
        return stated[1]
    text = " ".join(line for line in lines if not _PUBLISHED.search(line))
    years = set(re.findall(r"(?<![\w/-])(?:19|20)\d\d(?:[-/]\d{2,4})?(?![\w/-])", text))
    return years.pop() if len(years) == 1 and parse_year(next(iter(years))) else None


def _unit(line: str) -> float | None:
    """A unit that is set off as one. '3.1 percent interest' and 'nearest thousand' are prose."""
    pieces = re.split(r"[(\[;:)\]]|, | - ", line) + re.findall(r"\([^)]*\)", line)
    pieces += re.findall(
        r"\b(?:per \d.*|in (?:thousands|millions)\b[^,;]*|(?:in|x) ?1[ ,.]?000s?$)", line
    )
    for piece in pieces:
        scale, rest = unit_scale(piece.strip(" ."))
        counted = r"(live )?births|deaths|net migration|rates?|numbers?|persons|単位"
        if scale and re.fullmatch(rf"\W*({counted})?\W*((by|for|at|of) .*|\d{{4}}.*)?", rest):
            return scale
    return None


def mentions_large_unit(text: str) -> str | None:
    found = _LARGE_UNIT.search(plain(text))
    return found[0] if found else None


def mentions_labels(text: str) -> bool:
    """Whether a line between rows of figures may be the title of another table."""
    text = plain(text)
    return bool(re.search(rf"{_ANY_SUBJECT}|\b(fe)?males?\b", text) or unit_scale(text)[0])


def sheet_label(name: str) -> Column:
    label = read_label(name) if name else None
    if label is None or label.age:
        return Column()
    return replace(label, sex="male", quantity=None) if name == "M" else label


def quantity_in_name(name: str) -> str | None:
    """The one quantity that a file's name gives.

    >>> [quantity_in_name(name) for name in ("NZ_departures.csv", "births_deaths.csv")]
    ['emigration', None]
    """
    text = " ".join(re.findall(r"[^\W\d_]+", plain(name.split(".")[0])))
    for short, words in _SHORT_NAMES.items():
        text = re.sub(rf"\b{short}\b", words, text)
    named = {
        what for what, words in _SUBJECTS if re.search(words, text) and "migration" not in what
    }
    named |= {*_moves(text), *re.findall("population", text)}
    return named.pop() if len(named) == 1 and not _DERIVED.search(text) else None


def sex_in_name(name: str) -> str | None:
    """The one sex that a file's name gives.

    >>> [sex_in_name(name) for name in ("deaths_women.csv", "mxM.txt", "m.csv", "men_women.csv")]
    ['female', 'male', None, None]
    """
    stem = name.split(".")[0]
    words = re.findall(r"[A-Z]?[a-z]{2,}|[A-Z]{2,}(?![a-z])", stem)
    words = [word for word in words if word.lower() != "man"]  # the Isle of Man
    words += re.findall(r"(?<=[a-z_\-])[FM](?=$|[_\-]|[15]$)|(?<=e0)[FM]", stem)
    sexes = {parse_sex(word) for word in words} - {None, "total"}
    return sexes.pop() if len(sexes) == 1 else None
