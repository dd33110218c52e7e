"""Reading the user's TOML files, and writing values for them."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesmort.errors import InputError


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from None


def toml_text(table: Mapping[str, Any], within: str = "") -> str:
    """A short table stays on one line, and a list of tables becomes `[[sections]]`.

    >>> toml_text({"Age group": {"keep": ["0-4", 5]}})
    '"Age group" = { keep = ["0-4", 5] }\\n'
    """
    lines, sections = "", ""
    for key, value in table.items():
        name, line = f"{within}{_key(key)}", f"{_key(key)} = {_value(value)}\n"
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            sections += "".join(f"\n[[{name}]]\n{toml_text(each, f'{name}.')}" for each in value)
        elif isinstance(value, Mapping) and len(line) > 100:
            inner = toml_text(value, f"{name}.")
            sections += inner if inner.startswith("\n") else f"\n[{name}]\n{inner}"
        else:
            lines += line
    return lines + sections


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z_]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
