"""Bytes as rows of cells: encodings, delimiters and quotes."""

import codecs
import csv
import re
from collections import Counter

from bayesmort.errors import Doubt, InputError, Remedy

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_JAPANESE_HEADING = re.compile("[年男女歳]|人口|死亡|出生")
_MOST_LINES_IN_A_CELL = 30


class NotATable(Doubt):
    """The file holds no table that we know, as opposed to a known one with a fault."""


def decode(content: bytes, encoding: str | None) -> tuple[str, str, str]:
    """The text, its encoding, and a note if the encoding had to be assumed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if not marked and content[:400].count(0) > len(content[:400]) / 4:
        marked = (
            "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
        )
    if declared := encoding or marked:
        try:
            return content.decode(declared), declared, ""
        except LookupError:
            raise InputError(f"cannot be decoded: unknown encoding '{declared}'.") from None
        except UnicodeError:
            others = [Remedy("encoding", name, f"it is {name}") for name in ("utf-8", "cp1252")]
            raise NotATable(f"is not {declared} text.", *others) from None
    for name in ("utf-8", "cp932", "euc_jp"):
        try:
            text = content.decode(name)
        except UnicodeError:
            continue
        if name == "utf-8" or _JAPANESE_HEADING.search(text[:2000]):
            return text, name, ""
        if _reads_as_japanese(text):
            return (
                text,
                name,
                f"Not UTF-8, so read as {name}. If names look wrong, give --encoding.",
            )
    text = content.decode("utf-8", errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > text.count("\ufffd"):
        line = text[: text.index("\ufffd")].count("\n") + 1
        raise Doubt(
            f"is UTF-8 but for a stray byte in line {line}. Mend it.",
            Remedy("encoding", "latin-1", "it is not UTF-8 at all"),
        )
    note = "Not UTF-8, so read as Windows-1252. If names look wrong, give --encoding."
    return content.decode("cp1252", errors="replace"), "cp1252", note


def _reads_as_japanese(text: str) -> bool:
    """Western text that happens to decode gives lone, rare characters among Latin letters."""
    runs = re.findall(r"[^\0-\x7f]+", text[:100_000])
    # Kana and the common kanji have first bytes up to 0x98.
    common = sum(
        len(run) > 1 and b"\x81" <= letter.encode("cp932", "replace") < b"\x99"
        for run in runs
        for letter in run
    )
    return common > 0.7 * sum(map(len, runs))


def split_rows(text: str) -> tuple[list[list[str]], str]:
    """One row of cells for each line, and the delimiter."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise NotATable("is empty.")
    if "\0" in text:
        raise NotATable("is not text: it holds zero bytes.")
    if re.match(r"\s*<(!doctype|html)", text, re.IGNORECASE) and "<pre" not in text.lower():
        raise NotATable("is a web page, perhaps a login page saved in place of the data.")
    usual = text.replace("\r\n", "\n")
    lines = re.split(r"\r*\n|\r", text) if "\r" in usual else usual.split("\n")
    delimiter = _delimiter(lines)
    if delimiter == " ":
        rows = [line.replace('"', "").split() for line in lines]
    else:
        rows = [_split(line, delimiter) for line in _whole_records(lines, delimiter)]
    return rows, delimiter


def _whole_records(lines: list[str], delimiter: str) -> list[str]:
    """Join the lines of a quoted cell, leaving blank ones so that line numbers hold."""
    mark = re.escape(delimiter)
    opens = re.compile(rf'(^|{mark}) *"([^"]|"")*$')
    closes = re.compile(rf'([^"]|"")*" *({mark}|$)')
    figures = re.compile(rf"\d{mark} *-?\d+[.{mark}]|{mark} *[\d.]+ *$")
    lines = lines.copy()
    for at in range(len(lines)):
        while lines[at].count('"') % 2 and opens.search(lines[at]):
            later = range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(lines)))
            end = next((n for n in later if lines[n].count('"')), None)
            if end is None or not closes.match(lines[end]):
                break
            if any(map(figures.search, lines[at + 1 : end])):
                break  # two stray quotes, with rows of the table between them
            lines[at : end + 1] = [" ".join(filter(None, lines[at : end + 1])), *[""] * (end - at)]
    return lines


def _split(line: str, delimiter: str) -> list[str]:
    # Line by line, so that a stray quote in a title cannot swallow the rows below it.
    try:
        quoted = '"' in line
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True) if quoted else None
        cells = next(reader) if reader else line.split(delimiter)
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The delimiter that the most lines share.

    Ties go to the rarer marks: commas can be decimal.
    """
    filled = [line for line in lines[:300] if line.strip()]
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" \t") for line in filled]
    sample = [line for line in sample if line != "x"] or sample  # quoted titles and footnotes
    if filled[0].strip().lower() in {"sep=,", "sep=;", "sep=\t", "sep=|"}:
        return filled[0].strip("\r\n ")[-1]
    share = {mark: sum(mark in line for line in sample) / len(sample) for mark in "\t;|,"}
    best = max(share.values())
    if best < 0.3:
        return " "
    mark = next(mark for mark, value in share.items() if value >= 0.8 * best)
    # Aligned columns with decimal commas: the heading then has no comma, but as many words.
    widths = Counter(len(line.split()) for line in sample)
    width, count = widths.most_common(1)[0]
    wordy = any(mark not in line and len(line.split()) == width for line in sample[:10])
    return " " if mark == "," and width > 1 and wordy and count > 0.8 * len(sample) else mark
