"""The ways in which years, ages, sexes and places are written."""

import math
import re
import unicodedata

from bayesmort.runtime import limits

SEXES = ("female", "male", "total")
OPEN = math.inf
# Eurostat's Y_OPEN starts after the last age that has a value.
AFTER_LAST = -1
# The mark of a period that runs from mid-year to mid-year.
MID_YEAR = "mid"

_SEX_WORDS = {
    "female": "f w female females woman women femme femmes frauen weiblich mujeres 女 女性 女子",
    "male": "m male males man men homme hommes männer männlich hombres 男 男性 男子",
    "total": "t b total both bothsexes all persons ensemble insgesamt 総数 計 合計 男女計",
}
_SEX = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_TOTAL = re.compile(r"(grand|sub)?totals?|sum|all(ages|years)?|総数|総計|合計|計|全年齢")
_UNKNOWN = re.compile(r"unk|unknown|notstated|(年齢)?不詳")
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}


def plain(text: str) -> str:
    """Lower case, ordinary widths, one kind of dash and single spaces."""
    text = unicodedata.normalize("NFKC", text).lower()
    text = re.sub("[\u200b-\u200f\ufeff\u2060]", "", text)
    return " ".join(re.sub("[‐-―−~〜]", "-", text).split()).strip("'")


def squashed(text: str) -> str:
    """Letters and digits alone."""
    return re.sub(r"[\W_]", "", plain(text))


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(squashed(text)))


def is_unknown(text: str) -> bool:
    return bool(_UNKNOWN.fullmatch(squashed(text)))


def parse_sex(text: str) -> str | None:
    return _SEX.get(squashed(text))


def parse_year(text: str) -> tuple[int, int, str] | None:
    """First year, number of years, and a mark: `MID_YEAR`, or HMD's for a change of territory.

    >>> parse_year("2015-2020"), parse_year("1973+"), parse_year("令和元年")
    ((2015, 5, 'mid'), (1973, 1, '+'), (2019, 1, ''))
    """
    text = re.sub(r"(?<=\d{4}) (to )?(?=\d{4})", "-", plain(text)).replace(" ", "")
    if era := re.fullmatch(r"(\D\D)(\d{1,2}|元)年?", text):
        if era[1] not in _ERAS:
            return None
        return _ERAS[era[1]] + (1 if era[2] == "元" else int(era[2])), 1, ""
    single = r"[xy]?(\d)[,.]?(\d{3})(?:[.,]0+)?年?(?:\[yr\d{4}\]|-01-01(?:t?00:00:00)?)?([-+]?)"
    if match := re.fullmatch(single, text):
        first, span, mark = int(match[1] + match[2]), 1, match[3]
    elif match := re.fullmatch(r"x?(\d{4})年?[-._](\d{4})年?", text):
        first, length = int(match[1]), int(match[2]) - int(match[1])
        # The UN's 2015-2020 runs from mid-year to mid-year; HMD's 2015-2019 counts both ends.
        span, mark = (length, MID_YEAR) if length in (5, 10) else (length + 1, "")
    else:
        return None
    valid = limits.FIRST_YEAR <= first <= limits.LAST_YEAR and span >= 1
    return (first, span, mark) if valid else None


def parse_age(text: str) -> tuple[int, float] | None:
    """First age and width of an age group.

    >>> parse_age("1-4"), parse_age("Y_LT1"), parse_age("80歳以上")
    ((1, 4), (0, 1), (80, inf))
    """
    text = re.sub(r"\s|years?|yrs?|[歳才]|^aged?_?|^y_?|(?<=\d)[.,]0+$", "", plain(text))
    if text == "open":
        return AFTER_LAST, OPEN
    group: tuple[int, float]
    if match := re.fullmatch(r"(\d{1,3})(?:-|andunder|以下)?|le(\d{1,3})", text):
        group = int(match[1] or match[2]), 1  # HFD's "12-" counts as age 12
        if text.endswith("-") and group[0] >= 45:
            group = group[0], OPEN
    elif match := re.fullmatch(r"(\d{1,3})(?:-|to|_)(\d{1,3})", text):
        group = int(match[1]), int(match[2]) - int(match[1]) + 1
    elif match := re.fullmatch(
        r"(\d{1,3})(?:\+|plus|(?:and|or|&)(?:over|older|above|more)|以上)|(?:ge|>=|≥)(\d{1,3})",
        text,
    ):
        group = int(match[1] or match[2]), OPEN
    elif match := re.fullmatch(r"(?:lt|<|under|lessthan)(\d{1,2})|(\d{1,2})未満", text):
        group = 0, int(match[1] or match[2])
    else:
        return None
    return group if group[0] <= limits.AGE and group[1] >= 1 else None


def place_key(name: str) -> str:
    """What is left of a place's name when case, accents, punctuation and 'The' are dropped."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", plain(name)))
    return squashed(re.sub(r"^the |, total population$", "", bare))
