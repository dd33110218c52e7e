"""Text cells as numbers: missing marks, flags, decimal commas and thousands separators."""

import re
import unicodedata

import numpy as np
import pandas as pd

from bayesmort.errors import Doubt, InputError, Remedy

_MISSING = {"", ".", "..", "...", ":", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "null"}
_MISSING |= {"none", "#n/a", "*", "***", "x", "・", "<na>", "/", "n.d.", "nd", "..c", "...."}
_MISSING |= {"suppressed", "confidential", "missing", "not applicable", "not available"}
_FLAG = re.compile(r"(?<=[\d:]) ?[bcdefnprsuz]{1,3}$|(?<=\d)(\*+| ?\([bepr]\))$")
_SPACED = re.compile(r"-?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_NUMERIC = re.compile(r"[-+]?[.,]*\d[\d.,]*(e[-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"
}


class NotANumber(InputError):
    def __init__(self, cell: str) -> None:
        super().__init__(f"'{cell[:40]}' is not a number")
        self.cell = cell


def looks_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or _NUMERIC.fullmatch(_trimmed(cell)))


def is_missing(cell: str) -> bool:
    return _trimmed(cell) in _MISSING


def are_numeric(cells: np.ndarray) -> np.ndarray:
    position, unique = pd.factorize(cells)
    return np.array([looks_numeric(cell) for cell in unique], bool)[position]


def parse_numbers(
    cells: np.ndarray, decimal: str | None, delimiter: str, small: bool, usual: str | None
) -> np.ndarray:
    """The cells of one table as floats, NaN where missing.

    The decimal mark is settled for the table as a whole. `small` says that no value can reach
    1,000, which settles cells such as '1,234', as does the publisher's `usual` mark.
    """
    position, unique = pd.factorize(cells.ravel())
    if "," not in (decimal, usual) and delimiter != ";" and "_" not in "".join(unique):
        try:
            values = np.where(unique == ".", "nan", unique).astype(float)
            if not np.isinf(values).any():
                return values[position].reshape(cells.shape)
        except ValueError:
            pass
    trimmed = [_trimmed(cell) for cell in unique]
    decimal = decimal or _decimal_mark(trimmed, delimiter, small, usual)
    values = np.array([_number(*pair, decimal) for pair in zip(trimmed, unique, strict=True)])
    return values[position].reshape(cells.shape)


def _trimmed(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).lower().strip().lstrip("'").replace("−", "-")
    cell = _FLAG.sub("", cell)
    cell = re.sub(r"^- +(?=\d)", "-", cell)
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def _decimal_mark(cells: list[str], delimiter: str, small: bool, usual: str | None) -> str:
    proof, unsure = {}, {}
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if not marks or not looks_numeric(cell):
            continue
        last, other = marks[-1], "." if marks[-1] == "," else ","
        if marks.count(last) > 1:
            proof[other] = cell
        elif other in marks or small or not _GROUPED[last].fullmatch(cell):
            proof[last] = cell
        else:
            unsure[last] = cell
    if len(proof) == 2:
        raise InputError(
            f"it mixes decimal marks ('{proof['.']}' and '{proof[',']}'). Write them all one way."
        )
    if proof:
        return next(iter(proof))
    if usual:
        return usual
    if doubt := unsure.get(",") or (unsure.get(".") if delimiter == ";" else None):
        raise Doubt(
            f"'{doubt}' may be thousands or a decimal.",
            *(Remedy("decimal", mark, "that is the decimal mark") for mark in ".,"),
        )
    return "."


def _number(cell: str, original: str, decimal: str) -> float:
    if cell in _MISSING:
        return np.nan
    thousands = "," if decimal == "." else "."
    whole, mark, fraction = cell.partition(decimal)
    if _GROUPED[thousands].fullmatch(whole):
        whole = whole.replace(thousands, "")
    text = f"{whole}.{fraction}" if mark else whole
    if thousands in whole + fraction or not _NUMBER.fullmatch(text) or np.isinf(float(text)):
        raise NotANumber(original)
    return float(text)
