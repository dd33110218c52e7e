"""The codes of the notes in a stored result or fit, wherever its metadata lists notes."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from bayesmort.data.grid import notes_of, with_notes
from bayesmort.notes import Code, Note, codes_by_text, with_codes

# What the releases of format version 1 wrote. Nothing else may look at a note's words.
_VERSION_1 = {
    r".* FAILED and is left out: ": Code.WARNING,
    r"This installation does NOT REPRODUCE ": Code.NOT_REPRODUCED,
    r"GIVEN that ": Code.WHAT_IF,
    r"The \w+ is fixed by a table": Code.FIXED_INPUT,
    r"These figures are COARSE": Code.COARSE,
    r"These are shares of the TFR, and give only": Code.SHARES_ONLY,
    r"A run for ": Code.RETRIED,
}


def add_codes(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata as it is stored. JSON keeps only the text of a note."""
    notes = [note for owner in _owners(metadata) for note in owner["notes"]]
    return {**metadata, "note_codes": codes_by_text(notes)}


def restore_codes(groups: dict[str, xr.Dataset], metadata: dict[str, Any], version: int) -> None:
    """Give the notes of a file that has just been read their codes."""
    codes = metadata.pop("note_codes", {})
    for owner in _owners(metadata):
        notes = owner["notes"]
        owner["notes"] = with_codes(notes, codes) if version > 1 else _from_version_1(notes)
    for name, group in groups.items():
        if version == 1 and "notes" in group.attrs:
            groups[name] = with_notes(group, _from_version_1(notes_of(group)))


def _from_version_1(notes: list[str]) -> list[str]:
    return [
        next((Note(note, code) for old, code in _VERSION_1.items() if re.match(old, note)), note)
        for note in notes
    ]


def _owners(described: Any) -> Iterator[Any]:
    """A result or fit, and within it every member, part and run."""
    if "notes" in described:
        yield described
    for key in ("members", "parts", "runs"):
        for each in described.get(key, ()):
            yield from _owners(each)
