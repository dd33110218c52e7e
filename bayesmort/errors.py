"""What bayesmort raises and warns."""

import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """The data, a specification or a request cannot be used. The message names the cause.

    Examples
    --------
    >>> import bayesmort as bm
    >>> try:
    ...     bm.Sampler(target_accept=2)
    ... except bm.InputError as error:
    ...     print(error)
    target_accept must be between 0 and 1, not 2.
    """


class Remedy(NamedTuple):
    """An option of the readers that may settle a doubt, and the case in which it is right.

    The value of "columns" is a role, to be tried on each heading. None stands for any quantity.
    """

    option: str
    value: str | float | None = None
    case: str = ""


class Doubt(InputError):
    """A refusal with remedies, which `data/advice.py` tries before it suggests them."""

    def __init__(self, message: str, *remedies: Remedy) -> None:
        super().__init__(message)
        self.remedies = remedies


class ConvergenceWarning(UserWarning):
    """The sampler did not converge, so the intervals should not be trusted.

    Examples
    --------
    >>> import warnings
    >>> import bayesmort as bm
    >>> with warnings.catch_warnings():  # stop at a fit that has not converged
    ...     warnings.simplefilter("error", bm.ConvergenceWarning)
    ...     fit = bm.Ishii2014().fit(bm.example_data("japan_indices"))
    """


class FailedFitWarning(UserWarning):
    """One of several independent fits failed, and is left out."""


class NotReproducedWarning(UserWarning):
    """A saved fit no longer gives the trajectories that it gave when it was saved."""


class InputWarning(UserWarning):
    """An option or a part of an input is not used, or may not mean what the user intends."""


def warn_input(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def unknown_name(
    what: str, name: object, valid: Iterable[object], likely: Sequence[str] | None = None
) -> InputError:
    """An error for a name that is not valid, with the `likely` ones or else the nearest."""
    choices = {str(choice).lower(): str(choice) for choice in valid}
    if likely is None:
        likely = [choices[each] for each in get_close_matches(str(name).lower(), choices, 1, 0.5)]
    hint = " Did you mean '" + "' or '".join(likely) + "'?" if likely else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Valid: {listing(choices.values(), 30)}.")


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + more


def spans(numbers: Iterable[float], step: int = 1) -> str:
    """Runs of whole numbers, such as '1914-1918, 1940'."""
    runs: list[list[int]] = []
    for number in sorted({int(number) for number in numbers}):
        if runs and number == runs[-1][1] + step:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return listing(f"{first}" if first == last else f"{first}-{last}" for first, last in runs)
