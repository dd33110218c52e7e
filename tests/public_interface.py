"""The public interface as lines of text, and what one such listing has lost of another.

To pin a release, run this file with that release's package first on the path:

    PYTHONPATH=RELEASE python tests/public_interface.py > tests/interface/COMMIT.txt

A listing is never edited afterwards.
"""

import ast
import dataclasses
import enum
import inspect
import typing

from typer.main import get_command

import bayesmort as bm
from bayesmort.cli import app

# These classes have no public name, but their attributes are public.
RETURNED_BY = ("analyze", "backtest", "compare", "read_wpp")


def listing():
    """Each line is `what: its form`."""
    named = {name: getattr(bm, name) for name in bm.__all__}
    lines = ["__version__: attribute"] * hasattr(bm, "__version__")
    for name, value in named.items():
        lines += callable_lines(name, value)
    classes = {name: value for name, value in named.items() if inspect.isclass(value)}
    for name in (name for name in RETURNED_BY if name in named):
        classes[f"{name}()"] = typing.get_type_hints(named[name])["return"]
    classes["Projection.convergence"] = typing.get_type_hints(bm.Projection)["convergence"]
    if "ModelAverage" in named:
        classes["ModelAverage.fit()"] = next(
            each for each in bm.Fit.__subclasses__() if "weights" in members(each)
        )
    for name, cls in classes.items():
        lines += class_lines(name, cls)
    return lines + command_lines("bayesmort", get_command(app))


def callable_lines(name, value):
    if inspect.isclass(value) and issubclass(value, BaseException):
        bases = [each.__name__ for each in value.__mro__ if each.__module__ == "builtins"]
        return [f"{name} is: {' '.join(bases[:-2])}"]
    return [f"{name}: {signature(value)}"]


def members(cls):
    fields = (
        [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    return sorted(name for name in {*dir(cls), *fields} if not name.startswith("_"))


def class_lines(name, cls):
    if issubclass(cls, BaseException):
        return []
    methods = [each for each in members(cls) if inspect.isroutine(getattr(cls, each, None))]
    methods = [each for each in methods if callable(getattr(cls, each))]  # not a cached property
    attributes = [each for each in members(cls) if each not in methods]
    return [f"{name} has: {' '.join(attributes)}"] * bool(attributes) + [
        f"{name}.{each}: {signature(getattr(cls, each))}" for each in methods
    ]


class Shown(str):
    __repr__ = str.__str__


def signature(function):
    """Without annotations, and with the keys of `**options` spelt out."""
    factories = {
        each.name: each.default_factory
        for each in (dataclasses.fields(function) if dataclasses.is_dataclass(function) else ())
        if each.default_factory is not dataclasses.MISSING
    }
    found = []
    for each in inspect.signature(function).parameters.values():
        if typing.get_origin(each.annotation) is typing.Unpack:
            keys = typing.get_args(each.annotation)[0].__annotations__
            found += [inspect.Parameter(key, each.KEYWORD_ONLY, default=None) for key in keys]
        elif each.name != "self" and not each.name.startswith("_"):
            default = factories[each.name]() if each.name in factories else each.default
            if each.name in factories and default.__class__.__module__ == "builtins" and default:
                default = Shown("...")  # worked out at each call, as the libraries' versions are
            elif type(default).__name__ == "Dataset":
                default = Shown("Dataset()")
            elif dataclasses.is_dataclass(default):
                default = Shown(constructor(default))
            found.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(found))


def constructor(value):
    """With only the fields that differ from the class's defaults, which have their own line."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    own = [
        f"{each.name}={constructor(getattr(value, each.name))}"
        for each in dataclasses.fields(value)
        if getattr(value, each.name) != each.default
    ]
    return f"{type(value).__name__}({', '.join(own)})"


def command_lines(name, command):
    hints = typing.get_type_hints(inspect.unwrap(command.callback))
    lines, position = [f"{name}: command"], 0
    for each in command.params:
        default = "required" if each.required else f"default={each.default}"
        form = " ".join([*values_of(hints[each.name]), default])
        if each.param_type_name == "argument":
            lines.append(f"{name} argument {(position := position + 1)}: {form}")
        else:
            lines += [f"{name} {flag}: {form}" for flag in (*each.opts, *each.secondary_opts)]
    for word, each in getattr(command, "commands", {}).items():
        lines += command_lines(f"{name} {word}", each)
    return lines


def values_of(hint):
    """From the annotation, as typer's own types differ between its releases."""
    if parts := [each for each in typing.get_args(hint) if each is not type(None)]:
        repeated = ["repeated"] * (typing.get_origin(hint) is list)
        return [word for each in parts for word in values_of(each)] + repeated
    if isinstance(hint, enum.EnumType):
        return [each.value for each in hint]
    return [getattr(hint, "__name__", str(hint)).replace("bool", "flag").lower()]


def losses(released, today):
    """What a program written against the `released` lines could no longer rely on."""
    old, new = (dict(line.split(": ", 1) for line in lines) for lines in (released, today))
    found = []
    for what, form in old.items():
        if what not in new:
            found.append(f"{what} is gone")
        elif form.startswith("("):
            found += [f"{what}: {fault}" for fault in signature_losses(form, new[what])]
        else:
            kept = {*new[what].split(), "required"}
            found += [f"{what}: {word} is gone" for word in form.split() if word not in kept]
    for what, form in new.items():
        command = " ".join(what.split()[:2])
        if what not in old and command in old and form.split()[-1] == "required":
            found.append(f"{what} is new and required")
    return found


def parameters(form):
    """By name: its position or None, whether it can be named, and its default or None."""
    given = ast.parse(f"def f{form}: pass").body[0].args
    ordered = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(ordered) - len(given.defaults)) + given.defaults + given.kw_defaults
    found = {
        each.arg: (
            i if each in ordered else None,
            each not in given.posonlyargs,
            default and ast.unparse(default),
        )
        for i, (each, default) in enumerate(zip(ordered + given.kwonlyargs, defaults, strict=True))
    }
    if given.vararg:
        found["*"] = len(ordered), False, "()"
    return found | ({"**": (None, True, "{}")} if given.kwarg else {})


def signature_losses(released, today):
    old, new = parameters(released), parameters(today)
    for name, (position, by_name, default) in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        if position not in (None, new[name][0]):
            yield f"{name} has moved"
        if by_name and not new[name][1]:
            yield f"{name} cannot be named"
        if default not in (None, new[name][2]):
            yield f"{name} was {default} and is {new[name][2] or 'required'}"
    for name, (_, _, default) in new.items():
        if name not in old and default is None:
            yield f"{name} is new and required"


if __name__ == "__main__":
    print("\n".join(listing()))
