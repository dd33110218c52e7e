"""Notes tell the user what was decided. The program acts on a note's code, never on its words."""

from collections.abc import Iterable, Mapping
from enum import StrEnum


class Code(StrEnum):
    """Stored results hold these values, so none may change."""

    REMARK = "remark"
    # The figures may be wrong, and the user should see this even in a quiet run.
    WARNING = "warning"
    WHAT_IF = "what-if"
    FIXED_INPUT = "fixed input"
    COARSE = "coarse"
    SHARES_ONLY = "shares only"
    NOT_REPRODUCED = "not reproduced"
    # A rule of the population projection changed the migration that was asked for.
    MIGRATION_RULE = "migration rule"
    # The sampler extended or repeated a run.
    RETRIED = "retried"


class Note(str):
    """A text with a code. A plain string serves as a remark."""

    code: Code

    def __new__(cls, text: str, code: Code = Code.REMARK) -> "Note":
        note = super().__new__(cls, text)
        note.code = code
        return note


def code_of(note: str) -> Code:
    return getattr(note, "code", Code.REMARK)


def coded(notes: Iterable[str], *codes: Code) -> list[str]:
    """The notes that have one of these codes."""
    return [note for note in notes if code_of(note) in codes]


def prefixed(name: str, note: str) -> Note:
    """The note after a name, such as a population's. Formatting it would lose its code."""
    return Note(f"{name}: {note}", code_of(note))


def distinct(notes: Iterable[str]) -> list[str]:
    """Each text once, in order, with its code if any of its copies has one."""
    notes = list(notes)
    return with_codes(dict.fromkeys(notes), codes_by_text(notes))


def codes_by_text(notes: Iterable[str]) -> dict[str, str]:
    """The codes in a form for JSON, which stays right when other notes are added or removed."""
    return {str(note): code_of(note).value for note in notes if code_of(note) != Code.REMARK}


def with_codes(texts: Iterable[str], codes: Mapping[str, str]) -> list[str]:
    """The reverse of `codes_by_text`. A code of some later release counts as a remark."""
    known = {code.value: code for code in Code}
    return [Note(text, known[codes[text]]) if codes.get(text) in known else text for text in texts]
