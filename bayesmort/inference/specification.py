"""Models as plain tables, to and from TOML and result files."""

import dataclasses
import math
import os
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from bayesmort.errors import InputError, unknown_name

# The key of the table that stands for a value which no file can hold, such as a function.
_IN_MEMORY = "in_memory"


class Tagged:
    """A family of classes. In a table, the key `tag` says which member is meant."""

    tag: ClassVar[str]

    @classmethod
    def members(cls) -> dict[str, type]:
        return {each.__name__: each for each in cls.__subclasses__()}

    @classmethod
    def outsider(cls, name: Any, table: Mapping[str, Any], where: str) -> Any:
        """What a table that names no member stands for."""
        raise unknown_name(f"{cls.tag} in {where}:", name, cls.members())


def is_foreign(kind: type) -> bool:
    """Whether a class was defined outside this package."""
    return kind.__module__.partition(".")[0] != "bayesmort"


def in_memory(table: Mapping[str, Any]) -> list[str]:
    """The keys of a specification whose values it could not record in full."""

    def lacking(value: Any) -> bool:
        if isinstance(value, Mapping):
            return _IN_MEMORY in value or any(map(lacking, value.values()))
        return isinstance(value, list) and any(map(lacking, value))

    return [key for key, value in table.items() if lacking(value)]


def to_table(value: Any) -> Any:
    """Nested dicts, lists and scalars."""
    if callable(value):
        return {_IN_MEMORY: getattr(value, "__name__", type(value).__name__)}
    if hasattr(value, "as_table"):
        return value.as_table()
    if isinstance(value, Mapping):
        return {str(key): to_table(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return to_table(value.tolist())
    if isinstance(value, tuple | list | range):
        return [to_table(each) for each in value]
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "_specification"):
        return value._specification()
    if hasattr(value, "trajectories") or hasattr(value, "project"):
        return f"({type(value).__name__} in memory, seed {getattr(value, 'fit_seed', value.seed)})"
    if not dataclasses.is_dataclass(value):
        plain = isinstance(value, str | int | None)
        plain |= isinstance(value, float) and math.isfinite(value)
        return value if plain else {_IN_MEMORY: type(value).__name__}
    tag: dict[str, str] = {value.tag: type(value).__name__} if isinstance(value, Tagged) else {}
    return tag | {
        field.name: to_table(getattr(value, field.name)) for field in dataclasses.fields(value)
    }


def updated(base: Any, table: Mapping[str, Any], where: str = "") -> Any:
    """The dataclass `base`, an instance or a class, with the entries of `table`."""
    kind = base if isinstance(base, type) else type(base)
    hints, names = typing.get_type_hints(kind), [field.name for field in dataclasses.fields(kind)]
    changes = {}
    for key, value in table.items():
        if key not in names:
            raise unknown_name(f"key in {where.rstrip('.') or 'the specification'}:", key, names)
        changes[key] = _converted(value, hints[key], getattr(base, key, None), where + key)
    if not isinstance(base, type):
        return dataclasses.replace(base, **changes)
    required = [f.name for f in dataclasses.fields(kind) if f.default is f.default_factory]
    if missing := [name for name in required if name not in changes]:
        raise InputError(f"{where.rstrip('.')}: {kind.__name__} needs {', '.join(missing)}.")
    return kind(**changes)


def _converted(value: Any, hint: Any, current: Any, where: str) -> Any:
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    options = typing.get_args(hint) if union else [hint]
    if type(None) in options and value in (None, "none"):
        return None  # TOML has no null
    for option in options:
        origin, inner = typing.get_origin(option), typing.get_args(option)
        if origin is Literal:
            if value not in inner:
                raise unknown_name(f"{where}:", value, inner)
            return value
        if origin in (Mapping, dict) and isinstance(value, Mapping):
            return {
                key: _converted(each, inner[1], None, f"{where}.{key}")
                for key, each in value.items()
            }
        if origin in (tuple, Sequence) and isinstance(value, list):
            return tuple(_converted(each, inner[0], None, where) for each in value)
        if origin is list and isinstance(value, list):
            return [_converted(each, inner[0], None, where) for each in value]
        if isinstance(value, str) and option in Tagged.__subclasses__():
            value = {option.tag: value}
        if dataclasses.is_dataclass(option) and isinstance(value, Mapping):
            return _from_table(option, dict(value), current, where)
        if option is Any or type(value) is option or (option is float and type(value) is int):
            return value
    expected = str(getattr(hint, "__name__", hint)).replace("bayesmort.inference.priors.", "")
    raise InputError(f"{where} = {value!r} is of the wrong kind. Expected: {expected}.")


def _from_table(kind: Any, table: dict[str, Any], current: Any, where: str) -> Any:
    for base in Tagged.__subclasses__():
        if issubclass(kind, base):
            classes = base.members() if kind is base else {kind.__name__: kind}
            name = table.pop(
                base.tag, type(current).__name__ if isinstance(current, base) else None
            )
            if not isinstance(name, str) or name not in classes:
                if kind is base:
                    return base.outsider(name, table, where)
                raise unknown_name(f"{base.tag} in {where}:", name, classes)
            kind = classes[name]
    return updated(current if type(current) is kind else kind, table, f"{where}.")
