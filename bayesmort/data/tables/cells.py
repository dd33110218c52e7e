"""A file or DataFrame as sheets of text cells: encodings, delimiters and workbooks."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

import pandas as pd

from bayesmort.errors import InputError
from bayesmort.runtime import limits

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_HDF5 = b"\x89HDF"
_JAPANESE_HEADING = re.compile("[年男女歳]|人口|死亡|出生")


class NotATable(InputError):
    """The file holds no table that we know, as opposed to a known one with a fault."""


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells. Row i is line i + 1 of the file."""

    rows: list[list[str]]
    name: str = ""
    delimiter: str = ""
    encoding: str = ""
    note: str = ""
    path: Path | None = None


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """The cells of a DataFrame, with any named index as columns."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet([[_text(cell) for cell in row] for row in [list(frame.columns), *body]])


def file_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """The sheets of a text file, workbook or Parquet file, told apart by their first bytes."""
    return [replace(sheet, path=path) for sheet in _sheets(path, encoding)]


def open_unpacked(path: Path) -> IO[bytes]:
    """A file's bytes as a stream, through gzip or a zip archive of one file."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04" and len(names := zipfile.ZipFile(path).namelist()) == 1:
        return zipfile.ZipFile(path).open(names[0])
    return cast(IO[bytes], gzip.open(path)) if start[:2] == b"\x1f\x8b" else path.open("rb")


def _sheets(path: Path, encoding: str | None) -> list[Sheet]:
    try:
        if path.is_dir():
            raise InputError("is a folder. Name one of its files.")
        if not path.is_file():
            raise InputError("no such file or folder.")
        _check_size(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    if content.startswith(b"PAR1"):
        try:
            return [frame_sheet(pd.read_parquet(io.BytesIO(content)))]
        except Exception as error:  # pyarrow reports damage through many unrelated types
            raise InputError(f"is a damaged Parquet file ({type(error).__name__}).") from None
    if content.startswith(_HDF5):
        raise NotATable("is a netCDF file. Open a bayesmort result with bayesmort.load.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise NotATable("is an old Excel workbook. Save it as xlsx or CSV.")
    return [_text_sheet(content, encoding)]


def is_netcdf(path: Path) -> bool:
    if not path.is_file() or path.suffix == ".nc":
        return path.is_file()
    with path.open("rb") as file:
        return file.read(len(_HDF5)) == _HDF5


def _check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"is larger than the limit of {limits.FILE_BYTES / 1e9:.0f} GB. "
            "Keep only the populations and years that you need."
        )
    limits.require_memory(size * 30, "Reading it", "Keep only the rows that you need.")


def _gunzip(content: bytes) -> bytes:
    stream = zlib.decompressobj(wbits=31)
    try:
        content = stream.decompress(content, limits.FILE_BYTES + 1)
    except zlib.error:
        raise InputError("is a damaged gzip file.") from None
    _check_size(len(content))
    if not stream.eof or stream.unused_data.strip(b"\0"):
        raise InputError("is a gzip file that is cut short or has several parts. Unpack it first.")
    return content


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        _check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).filelist))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and pictures, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [
                Sheet([[_text(cell) for cell in row] for row in sheet.values], sheet.title)
                for sheet in book.worksheets
            ]
    except InputError:
        raise
    except Exception:  # openpyxl reports damage through many unrelated types
        raise NotATable("is a zip archive or a damaged workbook. Unpack it first.") from None


def _decode(content: bytes, encoding: str | None) -> tuple[str, str, str]:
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
            raise NotATable(f"is not {declared} text. Name its encoding (--encoding).") from None
    for name in ("utf-8", "cp932", "euc_jp"):
        try:
            text = content.decode(name)
        except UnicodeError:
            continue
        if name == "utf-8" or _JAPANESE_HEADING.search(text[:2000]):
            return text, name, ""
    text = content.decode("utf-8", errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > text.count("\ufffd"):
        line = text[: text.index("\ufffd")].count("\n") + 1
        raise InputError(
            f"is UTF-8 but for a stray byte in line {line}. Mend it, or give --encoding."
        )
    note = "Not UTF-8, so read as Windows-1252. If names look wrong, give --encoding."
    return content.decode("cp1252", errors="replace"), "cp1252", note


def _text_sheet(content: bytes, encoding: str | None) -> Sheet:
    text, encoding, note = _decode(content, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise NotATable("is empty.")
    if "\0" in text:
        raise NotATable("is not text: it holds zero bytes.")
    if re.match(r"\s*<(!doctype|html)", text, re.IGNORECASE) and "<pre" not in text.lower():
        raise NotATable("is a web page, perhaps a login page saved in place of the data.")
    lines = re.split(r"\r*\n|\r", text)
    delimiter = _delimiter(lines)
    if delimiter == " ":
        rows = [line.replace('"', "").split() for line in lines]
    else:
        rows = [_split(line, delimiter) for line in lines]
    return Sheet(rows, "", delimiter, encoding, note)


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
