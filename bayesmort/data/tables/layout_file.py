"""A layout file: the user's own description of a table, checked before any table is read."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesmort.data import labels
from bayesmort.data.tables.figures import known_date
from bayesmort.data.tables.headings import PART_OF_YEAR, QUANTITIES, unit_scale
from bayesmort.errors import InputError, unknown_name
from bayesmort.runtime.toml import read_toml

# What a figure can be labelled with. A column can also hold the rest of the roles.
LABELS = ("quantity", "year", "age", "sex", "place", "unit")
ROLES = (*LABELS, "code", "category", "variant", "trajectory", "type", "last_observed")
# Besides those that a heading can name. A "value" or "any_rate" is not named any further.
KINDS = (*QUANTITIES, "fertility_share", "sex_ratio", "any_rate", "value")


@dataclass
class Part:
    """One block of rows under one heading. The fields are the keys of docs/layouts.md."""

    heading: list[int]
    figures: dict[str, dict[str, str]]
    constants: dict[str, str]
    columns: dict[str, str] = field(default_factory=dict)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    keep: dict[str, list[str]] = field(default_factory=dict)
    drop: dict[str, list[str]] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)
    file: list[str] = field(default_factory=list)
    sheet: list[str] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    add_up: list[str] = field(default_factory=list)
    fill_down: list[str] = field(default_factory=list)
    aggregates: list[str] = field(default_factory=list)
    rows: list[range] = field(default_factory=list)
    split: str = ""
    date: str = ""
    decimal: str = ""
    encoding: str = ""
    projected: int | None = None
    revision: int | None = None


_KEYS = [*LABELS, *(key for key in Part.__annotations__ if key != "constants"), "part"]


def layout_name(layout: object) -> str:
    return "the layout" + (f" {layout}" if isinstance(layout, str | os.PathLike) else "")


def read_layout(layout: Any, options: Mapping[str, Any]) -> list[Part]:
    """The parts of a layout, each with the keys that they share and with the reader's options."""
    if not isinstance(layout, str | os.PathLike | Mapping):
        raise InputError(f"layout must be a path or a mapping, not {type(layout).__name__}.")
    shared = dict(layout if isinstance(layout, Mapping) else read_toml(layout))
    try:
        parts = shared.pop("part", None) or [{}]
        parts = [shared | _table("part", part) for part in _several(parts)]
        for option in ("columns", "quantity", "scale", "decimal", "encoding"):
            key = "unit" if option == "scale" else option
            if value := options.get(option):
                if option == "columns" or any(key in part for part in parts):
                    raise InputError(
                        f"{key} is for the layout to say. Leave out the {option} option."
                    )
                parts = [part | {key: value} for part in parts]
        return [_part(part) for part in parts]
    except InputError as error:
        raise InputError(f"In {layout_name(layout)}: {error}") from None


def checked(role: str, text: str, key: str) -> str:
    """The label as the interpreter takes it. `key` says where it was written."""
    if text == "?":
        raise InputError(f'{key} is still an open question. Replace the "?".')
    other = labels.is_total(text) or labels.is_unknown(text)
    if role == "quantity" and text not in KINDS:
        raise InputError(f"{key}: {unknown_name(role, text, KINDS)}")
    if role == "sex" and not (labels.parse_sex(text) or other):
        raise InputError(f"{key}: {unknown_name(role, text, (*labels.SEXES, 'unknown'))}")
    if role == "year" and not (labels.parse_year(text) or labels.is_total(text)):
        part = " It seems to be a month or a quarter." * bool(
            PART_OF_YEAR.fullmatch(text.replace(".", "-"))
        )
        raise InputError(f"{key}: '{text}' is not a year, such as 2019 or 2015-2019.{part}")
    if role == "age" and not (labels.parse_age(text) or other):
        raise InputError(f"{key}: '{text}' is not an age, such as 7, 5-9, 85+, total or unknown.")
    if role != "unit":
        return text
    try:
        factor = 1.0 if text == "persons" else float(text)
    except ValueError:
        scale, rest = unit_scale(text)
        factor = scale if scale and not rest.strip() else math.nan
    if not 0 < factor < math.inf:
        raise InputError(f"{key}: '{text}' is not a unit, such as thousands, per 1,000 or 0.01.")
    return repr(factor)


def wildcards(pattern: str) -> re.Pattern[str]:
    """`*` stands for any text, and `{year}` and the like for a label."""
    pieces = re.split(r"(\*|\{\w+\})", " ".join(pattern.split()))
    for at in range(1, len(pieces), 2):
        if (role := pieces[at].strip("{}")) != "*" and role not in LABELS:
            raise InputError(f"'{pattern}': {unknown_name('label', role, LABELS)}")
        if pieces[at] in pieces[1:at:2] and role != "*":
            raise InputError(f"'{pattern}' has {pieces[at]} twice.")
    groups = {"*": "(.*?)"} | {f"{{{role}}}": f"(?P<{role}>.+?)" for role in LABELS}
    return re.compile("".join(groups.get(piece) or re.escape(piece) for piece in pieces))


def _part(given: Mapping[str, Any]) -> Part:
    _table("", given, _KEYS[:-1])
    if not given.get("figures"):
        raise InputError('figures is missing. Name their column, such as figures = "Value".')
    figures = given["figures"]
    if not isinstance(figures, Mapping):
        figures = {_column("figures", name): {} for name in _several(figures)}
    part = Part(
        sorted(_whole("heading", line) for line in _several(given.get("heading", 1))),
        {str(name): _labels(f"figures.'{name}'", each) for name, each in figures.items()},
        _labels("", {role: given[role] for role in LABELS if role in given}),
    )
    for key, value in given.items():
        if key == "columns":
            value = {r: _column(f"columns.{r}", v) for r, v in _table(key, value, ROLES).items()}
        elif key == "labels":
            value = {r: _texts(f"labels.{r}", v) for r, v in _table(key, value, ROLES).items()}
        elif key in ("keep", "drop"):
            pairs = _table(key, value).items()
            value = {str(n): [_text(f"{key}.'{n}'", v) for v in _several(vs)] for n, vs in pairs}
        elif key in ("ignore", "add_up", "fill_down"):
            value = [_column(key, each) for each in _several(value)]
        elif key in ("file", "sheet", "aggregates"):
            value = [_text(key, each) for each in _several(value)]
        elif key in _SINGLE:
            value = _SINGLE[key](key, value)
        else:
            continue
        setattr(part, key, value)
    if part.decimal not in ("", ".", ","):
        raise InputError(f'decimal must be "." or ",", not \'{part.decimal}\'.')
    return part


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _table(key: str, value: Any, valid: Any = None) -> dict[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table, such as {{ name = value }}, not {value!r}.")
    for name in value:
        if valid and name not in valid:
            below = " Keys of the whole layout go above the first [table]." * (name in _KEYS)
            raise InputError(f"{key}{': ' * bool(key)}{unknown_name('key', name, valid)}{below}")
    return dict(value)


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{key} must be a text or a number, not {value!r}.")
    return str(value)


def _texts(key: str, value: Any) -> dict[str, str]:
    return {str(name): _text(f"{key}.'{name}'", each) for name, each in _table(key, value).items()}


def _whole(key: str, value: Any) -> int:
    if not re.fullmatch(r"[1-9]\d*" + "|0" * (key == "revision"), str(value)):
        raise InputError(f"{key} must be a whole number from 1, not {value!r}.")
    return int(value)


def _column(key: str, value: Any) -> str:
    return f"#{value}" if isinstance(value, int) else _text(key, value)


def _labels(key: str, given: Any) -> dict[str, str]:
    """A text alone is the quantity."""
    given = _table(key, {"quantity": given} if isinstance(given, str) else given, LABELS)
    where = {role: f"{key}.{role}".lstrip(".") for role in given}
    return {r: checked(r, _text(where[r], value), where[r]) for r, value in given.items()}


def _lines(key: str, value: Any) -> list[range]:
    found = []
    for text in ",".join(_text(key, each) for each in _several(value)).split(","):
        match = re.fullmatch(r"([1-9]\d*)(-(\d*))?", text.replace(" ", ""))
        last = match and int(match[3] or (10**9 if match[2] else match[1]))
        if not (match and last and int(match[1]) <= last):
            raise InputError(f'{key} takes lines, such as "6-25, 30" or "11-", not \'{text}\'.')
        found.append(range(int(match[1]), last + 1))
    return found


def _date(key: str, value: Any) -> str:
    return known_date(_text(key, value))


_SINGLE: dict[str, Any] = {"rows": _lines, "marks": _texts, "date": _date}
_SINGLE |= dict.fromkeys(("projected", "revision"), _whole)
_SINGLE |= dict.fromkeys(("split", "decimal", "encoding"), _text)
