"""Workbooks, R's data files, JSON-stat and PC-Axis as tables by name, before any meaning."""

import io
import itertools
import json
import math
import re
import warnings
from typing import Any

import pandas as pd

from bayesmort.data.tables.text import NotATable, decode
from bayesmort.errors import InputError, listing
from bayesmort.runtime import limits

Rows = list[list[Any]]
_PX_KEYWORD = re.compile(r'([A-Z][\w-]*)(\[[\w-]+\])?(?:\("(.*?)"\))?\s*=((?:"[^"]*"|[^";])*+);')


def workbook(content: bytes) -> dict[str, Rows]:
    from python_calamine import CalamineWorkbook

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        cells = math.prod(last + 1 for last in sheet.end or ())
        limits.require_memory(100 * cells, f"The sheet '{name}'", "Delete any stray, far cell.")
        sheets[name] = sheet.to_python(skip_empty_area=False)
    return sheets


def r_objects(content: bytes) -> dict[str, pd.DataFrame | None]:
    """The data frames of an .rda or .rds file, and None for each other object."""
    import rdata

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes["Date"] = lambda days, _: pd.to_datetime(days, unit="D").strftime("%Y-%m-%d").array
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as data.table, that add nothing
        parsed = rdata.parser.parse_data(content, extension=".rda" if content[:1] == b"R" else "")
        found = rdata.conversion.convert(parsed, classes)
    return {
        # Row names that are text may be labels, as in the first column that write.csv gives.
        str(name): each.rename_axis(None if each.index.dtype.kind in "if" else "")
        if isinstance(each, pd.DataFrame)
        else None
        for name, each in (found if isinstance(found, dict) else {"": found}).items()
    }


def json_stat(content: bytes) -> dict[str, Rows]:
    """Version 2 is one dataset, and version 1 has several, by name."""
    document = json.loads(content)
    datasets = {"": document} if "dimension" in document else document
    if not all(isinstance(each, dict) and "dimension" in each for each in datasets.values()):
        raise NotATable("is JSON, but not a JSON-stat dataset. Save it as JSON-stat or CSV.")
    return {name * (len(datasets) > 1): _json_dataset(each) for name, each in datasets.items()}


def _json_dataset(dataset: dict[str, Any]) -> Rows:
    frame = dataset if "id" in dataset else dataset["dimension"]
    roles = {key: role for role, keys in frame.get("role", {}).items() for key in keys}
    names = {"time": "time", "metric": "indicator"}
    dimensions, units = [], {}
    for key in frame["id"]:
        dimension = dataset["dimension"][key]
        category = dimension["category"]
        index = category.get("index") or list(category["label"])
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        labels = {code: category.get("label", {}).get(code, code) for code in codes}
        name = names.get(roles.get(key, ""), dimension.get("label", key))
        dimensions.append((name, list(labels.values())))
        for code, unit in category.get("unit", {}).items():
            power = {0: "", 3: "thousands", 6: "millions"}[unit.get("multiplier", 0)]
            units[labels[code]] = f"{unit.get('label') or unit.get('base') or ''} {power}"
    values, size = dataset["value"], math.prod(len(labels) for _, labels in dimensions)
    limits.require_memory(1000 * size, "Reading it", "Download fewer years or places.")
    if isinstance(values, dict):  # only the cells that have a value, by position
        values = [values.get(str(position)) for position in range(size)]
    return _long([dataset.get("label", "")], dimensions, values, units)


def pc_axis(content: bytes) -> dict[str, Rows]:
    """In English, if the file has it among its languages."""
    page = re.search(rb'CODEPAGE="(?!iso-8859-1")([\w-]+)"', content)
    text = decode(content, None)
    text = text if text[1].startswith("utf") or not page else decode(content, page[1].decode())
    head, data = re.split(r"(?<![\w-])DATA\s*=(?=[^=]*$)", text[0])
    keywords: dict[tuple[str, str], list[str]] = {}
    for word, language, of, value in _PX_KEYWORD.findall(head):
        if language == "[en]" or not language and (word, of) not in keywords:
            keywords[word, of] = re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", value))
    if ";" not in data:
        raise InputError("is a PC-Axis file that is cut short: no semicolon ends its figures.")
    if any(word == "KEYS" for word, _ in keywords):
        raise NotATable("is a PC-Axis file with KEYS, which we do not read. Save it as CSV.")
    said = {word: value for (word, of), value in keywords.items() if not of}
    dimensions = [
        ("indicator" if [name] == said.get("CONTVARIABLE") else name, keywords["VALUES", name])
        for name in said.get("STUB", []) + said.get("HEADING", [])
    ]
    units = {of: " ".join(unit) for (word, of), unit in keywords.items() if word == "UNITS"}
    # A dash is nil, and one to six dots are reasons for a missing figure.
    cells = [cell if cell.strip(".") else "" for cell in re.findall(r'[^\s,;"\x1a]+', data)]
    title = said.get("TITLE", []) + said.get("REFPERIOD", [])
    return {"": _long(title, dimensions, ["0" if cell == "-" else cell for cell in cells], units)}


def _long(
    title: list[str], dimensions: list[tuple[str, list[str]]], values: list, units: dict[str, str]
) -> Rows:
    """One row a value, whose last dimension runs fastest. `units` are by label, or "" for all."""
    names, labels = zip(*dimensions, strict=True)
    if len(values) != (size := math.prod(map(len, labels))):
        raise InputError(f"has {len(values):,} values for the {size:,} cells of {listing(names)}.")
    rows = [[line] for line in title if line] + [[*names, *["unit"] * bool(units), "value"]]
    for cells, value in zip(itertools.product(*labels), values, strict=True):
        unit = next((units[cell] for cell in (*cells, "") if cell in units), "")
        rows.append([*cells, *[unit] * bool(units), value])
    return rows
