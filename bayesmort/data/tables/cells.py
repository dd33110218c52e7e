"""A file or DataFrame as sheets of text cells: archives, and formats by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

import pandas as pd

from bayesmort.data.tables import formats
from bayesmort.data.tables.text import NotATable as NotATable
from bayesmort.data.tables.text import decode, split_rows
from bayesmort.errors import InputError, listing
from bayesmort.runtime import limits

_ZIP = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
_ASIDE = re.compile(r"(?i)meta_?data|readme|__macosx|(^|/)\.|/$")
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    rb"\x1f\x8b": ("gzip", lambda: zlib.decompressobj(wbits=31)),
    rb"BZh\d1AY": ("bzip2", bz2.BZ2Decompressor),
    rb"\xfd7zXZ": ("xz", lzma.LZMADecompressor),
}
_FORMATS: dict[bytes, tuple[str, Callable[[bytes], Mapping[str, Any]]]] = {
    _ZIP + rb"|\xd0\xcf\x11\xe0": ("workbook", formats.workbook),
    b"PAR1": ("Parquet file", lambda content: {"": pd.read_parquet(io.BytesIO(content))}),
    rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]{4}|A\n[23]\n\d{6}\n": ("R data file", formats.r_objects),
    rb'(\xef\xbb\xbf)?\s*\{\s*"': ("JSON-stat file", formats.json_stat),
    rb'(?s).{0,20000}?[;\n](STUB|HEADING) *= *"': ("PC-Axis file", formats.pc_axis),
}


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells. Row i is line i + 1 of the file."""

    rows: list[list[str]]
    name: str = ""
    delimiter: str = ""
    encoding: str = ""
    note: str = ""
    path: Path | None = None
    kind: str = ""

    @property
    def format(self) -> str:
        kind = {"": "table", " ": "aligned text", "\t": "tab-separated text"}
        form = kind.get(self.delimiter, f"text separated by '{self.delimiter}'")
        return self.kind or ", ".join(filter(None, [form, self.encoding]))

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
    return _sheet(heading + frame.astype(object).where(frame.notna(), None).to_numpy().tolist())


def file_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """The sheets of a file, whose format is told by its first bytes."""
    content = unpacked(path)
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


def unpacked(path: Path) -> bytes:
    """A file's bytes, through any compression."""
    try:
        if path.is_dir():
            raise InputError("is a folder. Name one of its files.")
        if not path.is_file():
            raise InputError("no such file or folder.")
        _check_size(path.stat().st_size, 2)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None
    for start, (kind, decompressor) in _COMPRESSIONS.items():
        if re.match(start, content):
            return _decompress(content, kind, decompressor())
    return content


def _unzip(content: bytes) -> tuple[str, bytes] | None:
    """The name and bytes of the one table in an archive, or None for a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            _check_size(sum(item.file_size for item in archive.filelist))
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


def format_tables(content: bytes) -> tuple[str, Mapping[str, Any]] | None:
    """The format and its tables by name, each as rows or a DataFrame, or None for plain text."""
    for start, (kind, read) in _FORMATS.items():
        if re.match(start, content):
            try:
                return kind, read(content)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # the libraries report damage through many unrelated types
                cause = f"{type(error).__name__}: {error!s:.100}"
                raise NotATable(f"is a damaged {kind}, or one we cannot read ({cause}).") from None
    return None


def _sheets(content: bytes, encoding: str | None) -> list[Sheet]:
    _check_size(len(content))
    if found := format_tables(content):
        kind, tables = found
        others = [name or "its object" for name in tables if tables[name] is None]
        note = f"Passed over what is not a data frame: {listing(others)}." if others else ""
        sheets = [
            replace(_sheet(table), name=name, kind=kind, note=note)
            for name, table in tables.items()
            if table is not None
        ]
        if not sheets:
            raise NotATable(f"holds no table. {note}".strip())
        return sheets
    if content.startswith(_HDF5):
        raise NotATable("is a netCDF file. Open a bayesmort result with bayesmort.load.")
    text, encoding, note = decode(content, encoding)
    rows, delimiter = split_rows(text)
    return [Sheet(rows, "", delimiter, encoding, note)]


def _sheet(table: pd.DataFrame | formats.Rows) -> Sheet:
    if isinstance(table, pd.DataFrame):
        return frame_sheet(table)
    return Sheet([[_text(cell) for cell in row] for row in table])


def is_netcdf(path: Path) -> bool:
    if not path.is_file() or path.suffix == ".nc":
        return path.is_file()
    with path.open("rb") as file:
        return file.read(len(_HDF5)) == _HDF5


def _check_size(size: int, growth: int = 30) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"is larger than the limit of {limits.FILE_BYTES / 1e9:.0f} GB. "
            "Keep only the populations and years that you need."
        )
    limits.require_memory(size * growth, "Reading it", "Keep only the rows that you need.")


def _decompress(content: bytes, kind: str, stream: Any) -> bytes:
    try:
        content = stream.decompress(content, limits.FILE_BYTES + 1)
    except (zlib.error, OSError, lzma.LZMAError):
        raise InputError(f"is a damaged {kind} file.") from None
    _check_size(len(content), 2)
    if not stream.eof or stream.unused_data.strip(b"\0"):
        raise InputError(f"is a {kind} file that is cut short or has several parts. Unpack it.")
    return content


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()
