"""Notes tell the user what was decided. The program acts on a note's code, never on its words."""

from collections.abc import Iterable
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
