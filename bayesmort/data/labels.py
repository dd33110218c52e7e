"""The ways in which years, ages, sexes and places are written."""

import html
import math
import re
import unicodedata
from functools import lru_cache

from bayesmort.data import calendar
from bayesmort.runtime import limits

SEXES = ("female", "male", "total")
OPEN = math.inf
# Eurostat's open class starts after the last age that has a value.
AFTER_LAST = -1
# The mark of a period that runs from mid-year to mid-year.
MID_TO_MID = "mid"
# The variable that holds the counts before a change of territory.
BEFORE_CHANGE = "count_before_change"

_SEX_WORDS = {
    "female": "f w female females woman women girls femme femmes féminin frauen weiblich "
    "weiblichesgeschlecht mujer mujeres femmine vrouwen kvinnor kvinner kvinder naiset "
    "女 女性 女子 mulheres 여자",
    "male": "m male males man men boys homme hommes masculin männer männlich "
    "männlichesgeschlecht hombre hombres maschi mannen män menn mænd miehet 男 男性 男子 "
    "homens 남자",
    "total": "t b total both bothsexes bothgenders all allsexes allgenders persons people "
    "allpersons totalpeople totalgender totalsex totalbothsexes totalallsexes sexestotal "
    "menandwomen malesandfemales btsx ensemble insgesamt zusammen ambossexos 総数 計 合計 男女計",
}
_SEX = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_TOTAL = re.compile(
    r"(grand|sub)?totals?|sum|(total)?all(ages|years|agegroups)?(total)?|totalage|agetotal"
    r"|insgesamt|zusammen|ensemble|total[et]|todaslasedades|総数|総計|合計|計|全年齢"
)
_UNKNOWN = re.compile(
    r"(age|sex)?(unk|unknown|notstated|notspecified|unspecified|unbekannt)(age|sex)?"
    r"|alterunbekannt|(年齢)?不詳"
)
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}
_MEAN = (
    r"\b(mean|average)(?=( annual| yearly| resident)? population)|(?<=population )moyenne"
    r"|\b(mittlere |durchschnitts)(?=bevölkerung)|\bmedel(?=folkmängd)"
)
_DATES = {
    calendar.NEW_YEAR: r"\b0?1(st|o|er)?\.? ?(of |de )?jan\w*|\bjan\w* 1(st)?\b"
    r"|\b0?1[./]0?1[./]|-01-01",
    calendar.MID_YEAR: r"\b0?1(st|o|er)?\.? ?(of |de )?jui?l\w*|\bjul\w* 1(st)?\b"
    r"|\b30(th)?\.? ?june?\b|\bjune 30\b|\b0?1\.0?7\.|\b30[./]0?6[./]|-07-01|-06-30"
    rf"|\bmid-?(year\b|(?=\d{{4}}))|{_MEAN}",
    calendar.YEAR_END: r"\b31(st)?\.? ?(of )?de[cz]\w*\.?|\bdec\w* 31(st)?\b|\b31[./]12\b[./]?"
    r"|-12-31|\b12/31/|\byear-end\b|\bend of (the )?year\b",
}
_FOOTNOTE = re.compile(
    r"(?<=\d{4})( ?\*+| ?\(?([pre]|provisional|preliminary|revised)\)?| ?\[note \d+\]| \(?\d\))$"
)
_AGE_NOISE = re.compile(
    r"^age[^,\d]*,|^(from|de|von) |\b(years?|yrs?)( old| of age)?\b|(?<=\d)(years?|yrs?)"
    r"|-?jährige|\b(jahren?|jahr|ans?|años?|anni|jaar|år)\b|[歳才\[\]]|^age[ds]?_?|^y_?(?!ear)"
    r"|(?<=\d)[.,]0+$"
)
_INFANTS = re.compile(r"infants?|([io]n)?(1st|first)|(under|lessthan)one|moinsd'un")
_AND_OVER = (
    r"\+|plus|(?:and|or|&)(?:over|older|above|more|up|upwards?)|(?:und|oder)(?:mehr|älter)"
    r"|(?:et|ou)plus|[yo]más|epiù|ofouder|以上"
)


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower case, ordinary widths, one kind of dash and single spaces."""
    text = unicodedata.normalize("NFKC", text).lower()
    text = re.sub("[\u200b-\u200f\ufeff\u2060]", "", text)
    return " ".join(re.sub("[‐-―−~〜]", "-", text).split()).strip("'")


def squashed(text: str) -> str:
    """Letters and digits alone."""
    return re.sub(r"[\W_]", "", plain(text))


def is_total(text: str) -> bool:
    return text == "_T" or bool(_TOTAL.fullmatch(_without_age_prefix(text)))


def is_unknown(text: str) -> bool:
    return bool(_UNKNOWN.fullmatch(_without_age_prefix(text)))


def _without_age_prefix(text: str) -> str:
    return squashed(re.sub(r"^age[^,\d]*,", "", plain(text)))


def parse_sex(text: str) -> str | None:
    return _SEX.get(squashed(text))


def reference_date(text: str) -> tuple[str, str]:
    """The one date of counts that a text names, and the text without it.

    >>> reference_date("31.12.2019"), reference_date("1 January and 1 July")[0]
    (('31 December', '2019'), '')
    """
    text = plain(text)
    found = [(date, re.sub(pattern, " ", text)) for date, pattern in _DATES.items()]
    found = [(date, rest.strip(" ,")) for date, rest in found if rest != text]
    if len(found) != 1:
        return "", text
    return calendar.MEAN if re.search(_MEAN, text) else found[0][0], found[0][1]


@lru_cache(maxsize=4096)
def parse_year(text: str) -> tuple[int, int, str] | None:
    """First year, number of years, and a mark: `MID_TO_MID`, or HMD's for a change of territory.

    >>> parse_year("2015-2020"), parse_year("1973+"), parse_year("令和元年")
    ((2015, 5, 'mid'), (1973, 1, '+'), (2019, 1, ''))
    """
    text = re.sub(r"[t ]?00:00:00$", "", _FOOTNOTE.sub("", plain(text)))
    text = re.sub(r"(?<=\d{4}) (to )?(?=\d{4})", "-", reference_date(text)[1]).replace(" ", "")
    if era := re.fullmatch(r"(\D\D)(\d{1,2}|元)年?", text):
        if era[1] not in _ERAS:
            return None
        return _ERAS[era[1]] + (1 if era[2] == "元" else int(era[2])), 1, ""
    if match := re.fullmatch(r"[xy]?(\d)[,.]?(\d{3})(?:[.,]0+)?年?(?:\[yr\d{4}\])?([-+]?)", text):
        first, span, mark = int(match[1] + match[2]), 1, match[3]
    elif match := re.fullmatch(r"x?(\d{4})年?[-._](\d{4})年?", text):
        first, length = int(match[1]), int(match[2]) - int(match[1])
        # The UN's 2015-2020 runs from mid-year to mid-year; HMD's 2015-2019 counts both ends.
        span, mark = (length, MID_TO_MID) if length in (5, 10) else (length + 1, "")
    elif (match := re.fullmatch(r"(\d{4})/(\d\d)?(\d\d)", text)) and (
        (int(match[3]) - int(match[1])) % 100 == 2  # 2019/20 may be one year or two
    ):
        first, span, mark = int(match[1]), 3, ""
    else:
        return None
    valid = limits.FIRST_YEAR <= first <= limits.LAST_YEAR and span >= 1
    return (first, span, mark) if valid else None


@lru_cache(maxsize=4096)
def parse_age(text: str) -> tuple[int, float] | None:
    """First age and width of an age group.

    >>> parse_age("1-4"), parse_age("Y_LT1"), parse_age("80歳以上"), parse_age("5 bis unter 10")
    ((1, 4), (0, 1), (80, inf), (5, 5))
    """
    text = _AGE_NOISE.sub("", plain(html.unescape(text))).strip()
    text = re.sub(r"^- (?=\d)", "0-", text).replace(" ", "")
    if re.fullmatch(r"open(-?ended)?(age)?(class|group|interval)?", text):
        return AFTER_LAST, OPEN
    group: tuple[int, float]
    if _INFANTS.fullmatch(text):
        group = 0, 1
    elif match := re.fullmatch(r"(\d{1,3})(?:-|andunder|以下)?|le(\d{1,3})", text):
        group = int(match[1] or match[2]), 1  # HFD's "12-" counts as age 12
        if text.endswith("-") and group[0] >= 45:
            group = group[0], OPEN
    elif match := re.fullmatch(r"(\d{1,3})(?:-|to?|_|bis|[aà])(under|unter|<)?(\d{1,3})", text):
        group = int(match[1]), int(match[3]) - int(match[1]) + (not match[2])
    elif match := re.fullmatch(rf"(\d{{1,3}})(?:{_AND_OVER})|(?:ge|>=|≥)(\d{{1,3}})", text):
        group = int(match[1] or match[2]), OPEN
    elif match := re.fullmatch(
        r"(?:lt|<|under|unter|lessthan|moinsde|menosde)(\d{1,2})|(\d{1,2})未満", text
    ):
        group = 0, int(match[1] or match[2])
    else:
        return None
    return group if group[0] <= limits.AGE and group[1] >= 1 else None


def place_key(name: str) -> str:
    """What is left of a place's name when case, accents, punctuation and 'The' are dropped."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", plain(name)))
    return squashed(re.sub(r"^the |, total population$", "", bare))
