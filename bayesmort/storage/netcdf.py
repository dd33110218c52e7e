"""The result file: netCDF-4 groups with checksums. docs/file-format.md describes it."""

import itertools
import json
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5netcdf
import numpy as np
import xarray as xr

from bayesmort.errors import InputError
from bayesmort.runtime import limits
from bayesmort.storage.atomic import finish_commit, replacing
from bayesmort.storage.note_codes import add_codes, restore_codes


@dataclass(frozen=True)
class Format:
    """`name` and `version` are in the file; `file` is its name in the folder of a run."""

    name: str
    version: int
    file: str
    what: str
    opener: str


FORMAT_VERSION = 2
RESULT = Format("bayesmort", FORMAT_VERSION, "projection.nc", "result", "bm.load")
FIT = Format("bayesmort-fit", 2, "fit.nc", "fit", "bm.load_fit")
# Trajectories are made, stored and read in blocks of this many draws. It fixes the random
# streams, so changing it would change every seeded result.
BLOCK = 250
# Larger ensembles stay on disk and are read piece by piece.
IN_MEMORY_BYTES = 400_000_000
_BLOCK_BYTES = 400_000_000


def draws_in_a_block(bytes_a_draw: float) -> int:
    """BLOCK or, where that would fill the memory, the largest of its divisors that does not."""
    fitting = range(1, min(BLOCK, int(_BLOCK_BYTES // max(bytes_a_draw, 1))) + 1)
    return max((size for size in fitting if BLOCK % size == 0), default=1)


def blocks_of(trajectories: xr.Dataset) -> Iterator[xr.Dataset]:
    draws = trajectories.sizes["draw"]
    size = draws_in_a_block(trajectories.nbytes / draws)
    for first in range(0, draws, size):
        yield trajectories.isel(draw=slice(first, first + size)).compute()


def gather(blocks: Iterable[xr.Dataset], draws: int, in_memory: int | None = None) -> xr.Dataset:
    """Blocks of draws as one ensemble, in memory or, if it is large, in a temporary file."""
    blocks = iter(blocks)
    first = next(blocks)
    blocks = itertools.chain([first], blocks)
    size = sum(each.nbytes for each in first.values()) / first.sizes["draw"] * draws
    if size > (in_memory or IN_MEMORY_BYTES):
        remedy = "Ask for fewer draws, years or populations, or point TMPDIR to a larger disk."
        limits.require_disk(size * 1.05, Path(tempfile.gettempdir()), f"{draws:,} draws", remedy)
        file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the dataset)
        _write_blocks(file, blocks, draws, checksums=False)
        return _open(file, "trajectories")
    whole = _frame(first, draws)
    for name, variable in first.items():
        whole[name] = (
            variable.dims,
            np.empty([whole.sizes[d] for d in variable.dims], variable.dtype),
        )
    for block, region in _regions(blocks):
        for name, variable in block.items():
            whole[name].data[region(variable)] = variable.data
    return whole


def _frame(block: xr.Dataset, draws: int) -> xr.Dataset:
    labels = {name: c.variable for name, c in block.coords.items() if "draw" not in c.dims}
    return xr.Dataset(coords={**labels, "draw": np.arange(draws)}).drop_encoding()


def _regions(blocks: Iterable[xr.Dataset]) -> Iterator[tuple[xr.Dataset, Any]]:
    end = 0
    for block in blocks:
        rows = slice(end, end := end + block.sizes["draw"])
        yield (
            block,
            lambda v, rows=rows: tuple(rows if d == "draw" else slice(None) for d in v.dims),
        )


def _write_blocks(
    file: IO[bytes], blocks: Iterator[xr.Dataset], draws: int, checksums: bool
) -> None:
    first = next(blocks)
    _write_group(file, "trajectories", _frame(first, draws), "w")
    with h5netcdf.File(file, "a") as root:
        targets = {}
        for name, variable in first.items():
            whole = {"draw", "age" if "age" in variable.dims else "year"}
            if first.sizes["draw"] < min(BLOCK, draws):  # or the chunks would be small and many
                whole |= {"year", "sex"}
            chunks = tuple(first.sizes[dim] if dim in whole else 1 for dim in variable.dims)
            targets[name] = root["trajectories"].create_variable(
                name, variable.dims, variable.dtype, chunks=chunks, fletcher32=checksums
            )
        for block, region in _regions(itertools.chain([first], blocks)):
            for name, variable in block.items():
                targets[name][region(variable)] = variable.to_numpy()


def _write_group(file: IO[bytes], name: str, group: xr.Dataset, mode: Any) -> None:
    group = group.copy()  # of the labels only, where `drop_attrs` would copy every number
    group.attrs = {key: text for key in ("notes", "note_codes") if (text := group.attrs.get(key))}
    group.encoding = {}
    for variable in group.variables.values():
        variable.attrs, variable.encoding = {}, {}
    numeric = [
        key for key, v in group.variables.items() if v.dtype.kind in "fiub" and v.ndim and v.size
    ]
    encoding = {key: {"fletcher32": True, "zlib": name in ("data", "history")} for key in numeric}
    group.to_netcdf(file, mode=mode, group=name, engine="h5netcdf", encoding=encoding)  # type: ignore[call-overload]


def _open(file: Path | IO[bytes], name: str) -> xr.Dataset:
    return xr.open_dataset(file, group=name, engine="h5netcdf", cache=False)


def _text_checksum(metadata: str, groups: Mapping[str, xr.Dataset]) -> int:
    """HDF5 has checksums for numbers and structure, but none for text."""
    labels = [
        (name, str(key), [str(each) for each in np.ravel(variable.to_numpy())])
        for name, group in groups.items()
        for key, variable in group.variables.items()
        if variable.dtype.kind in "OUT"
    ]
    return zlib.crc32(json.dumps([metadata, sorted(labels)]).encode())


def new_file(path: str | os.PathLike[str], force: bool) -> Path:
    path = Path(path).expanduser()
    if path.is_dir() or (path.exists() and not force):
        raise InputError(
            f"{path} exists. "
            + ("Name a file." if path.is_dir() else "Pass force=True to replace it.")
        )
    return path


def write_result(
    path: Path, groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any], form: Format = RESULT
) -> None:
    # A fit needs even the bare labels of a group.
    groups = {
        name: group
        for name, group in groups.items()
        if (group.variables if form is FIT else group.data_vars)
    }
    text = json.dumps({**add_codes(metadata), "groups": list(groups)}, allow_nan=False)
    with replacing(path) as staged:
        remedy = "Free some space, or ask for fewer draws."
        size = sum(group.nbytes for group in groups.values())
        limits.require_disk(size, staged.parent, f"The {form.what}", remedy)
        # Through a Python file, a full disk is an ordinary error instead of a crash in HDF5.
        with staged.open("w+b") as file:
            if (trajectories := groups.get("trajectories")) is None:
                h5netcdf.File(file, "w").close()
            else:
                _write_blocks(file, blocks_of(trajectories), trajectories.sizes["draw"], True)
            for name, group in groups.items():
                if name != "trajectories":
                    _write_group(file, name, group, "a")
            with h5netcdf.File(file, "a") as root:
                root.attrs["format"] = form.name
                root.attrs["format_version"] = form.version
                root.attrs["metadata"] = text
                root.attrs["text_checksum"] = _text_checksum(text, groups)


def read_result(path: Path, form: Format = RESULT) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    path = path.expanduser()
    if path.is_dir():
        path /= form.file
    finish_commit(path.parent)
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        return _read(path, form)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many unrelated types
        reason = str(error).splitlines()[0][:80] if str(error) else type(error).__name__
        raise InputError(
            f"{path} is damaged or is not a bayesmort {form.what} ({reason})."
        ) from None


def _read(path: Path, form: Format) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    with path.open("rb") as file, h5netcdf.File(file, "r") as root:
        attrs = dict(root.attrs)
    if attrs.get("format") != form.name:
        other = next((each for each in (RESULT, FIT) if each.name == attrs.get("format")), None)
        hint = f" It is a {other.what}, which {other.opener} opens." if other else ""
        raise InputError(f"{path} is a netCDF file, but not a bayesmort {form.what}.{hint}")
    if int(attrs["format_version"]) > form.version:
        raise InputError(
            f"{path} has format version {attrs['format_version']}, which is newer than this "
            f"bayesmort reads ({form.version}). Upgrade bayesmort."
        )
    metadata = json.loads(attrs["metadata"])
    groups = {}
    for name in metadata.pop("groups"):
        # An open file keeps a large result readable even after another run has replaced it.
        file = path.open("rb")
        group = _open(file, name)
        if name == "trajectories" and group.nbytes > IN_MEMORY_BYTES:
            for _ in blocks_of(group):
                pass  # reading verifies the checksums now, not half-way through some later work
            groups[name] = group
        else:
            with file, group:
                groups[name] = group.load().drop_encoding()
    if _text_checksum(attrs["metadata"], groups) != attrs["text_checksum"]:
        raise InputError(f"{path} is damaged: its names or settings do not match their checksum.")
    restore_codes(groups, metadata, int(attrs["format_version"]))
    return groups, metadata
