"""A file or DataFrame as sheets of text cells: archives, workbooks and Parquet."""

import gzip
import io
import re
import warnings
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

import pandas as pd

from bayesmort.data.tables.text import NotATable as NotATable
from bayesmort.data.tables.text import decode, split_rows
from bayesmort.errors import InputError, listing
from bayesmort.runtime import limits

_ZIP = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
_ASIDE = re.compile(r"(?i)meta_?data|readme|__macosx|(^|/)\.|/$")


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells. Row i is line i + 1 of the file."""

    rows: list[list[str]]
    name: str = ""
    delimiter: str = ""
    encoding: str = ""
    note: str = ""
    path: Path | None = None

    @property
    def format(self) -> str:
        kind = {"": "table", " ": "aligned text", "\t": "tab-separated text"}
        form = kind.get(self.delimiter, f"text separated by '{self.delimiter}'")
        return "workbook" if self.name else ", ".join(filter(None, [form, self.encoding]))

    @property
    def file_name(self) -> str:
        return self.path.name if self.path else ""


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """The cells of a DataFrame, with any named index as columns."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.columns.nlevels > 1:
        heading = [list(level) for level in zip(*frame.columns, strict=True)]
    else:
        heading = [list(frame.columns)]
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet([[_text(cell) for cell in row] for row in [*heading, *body]])


def file_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """The sheets of a text file, workbook or Parquet file, told apart by their first bytes."""
    content = _content(path)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content)
    if content.startswith(_ZIP) and (member := _unzip(content)):
        path, content = path.with_name(Path(member[0]).name), member[1]
    return [replace(sheet, path=path) for sheet in _sheets(content, encoding)]


def open_unpacked(path: Path) -> IO[bytes]:
    """A file's bytes as a stream, through gzip or a zip archive of one file."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == _ZIP and len(names := zipfile.ZipFile(path).namelist()) == 1:
        return zipfile.ZipFile(path).open(names[0])
    return cast(IO[bytes], gzip.open(path)) if start[:2] == b"\x1f\x8b" else path.open("rb")


def _content(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("is a folder. Name one of its files.")
        if not path.is_file():
            raise InputError("no such file or folder.")
        _check_size(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None


def _unzip(content: bytes) -> tuple[str, bytes] | None:
    """The name and bytes of the one table in an archive, or None for a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        names = [name for name in archive.namelist() if not _ASIDE.search(name)]
        if len(names) != 1:
            raise NotATable(f"is a zip archive of several files ({listing(names)}). Unpack it.")
        _check_size(archive.getinfo(names[0]).file_size)
        return names[0], archive.read(names[0])
    except InputError:
        raise
    except Exception:  # zipfile reports damage through many unrelated types
        raise NotATable("is a damaged zip archive or workbook.") from None


def _sheets(content: bytes, encoding: str | None) -> list[Sheet]:
    if content.startswith(_ZIP):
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
    text, encoding, note = decode(content, encoding)
    rows, delimiter = split_rows(text)
    return [Sheet(rows, "", delimiter, encoding, note)]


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
        raise NotATable(
            "is a damaged workbook, or not an xlsx one. Save it as xlsx or CSV."
        ) from None
