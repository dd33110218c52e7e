"""Every public name documents its parameters, and has an example that the doctests run."""

import doctest
import inspect
import re
import typing

import pytest

import bayesmort as bm


def documented(text):
    """The names in the headings of a numpydoc Parameters section."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, re.M | re.S)
    headings = re.findall(r"^\S[^:\n]*", section[1], re.M) if section else []
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


def faults(value):
    text = inspect.cleandoc(value.__doc__ or "")  # a parent's docstring does not count
    examples = doctest.DocTestParser().get_examples(text.partition("Examples\n--------\n")[2])
    run = [each.source for each in examples if not each.options.get(doctest.SKIP)]
    found = (
        [] if any(value.__name__.lower() in source.lower() for source in run) else ["no example"]
    )
    if inspect.isclass(value) and issubclass(value, BaseException):
        return found
    named, actual = documented(text), set()
    for name, each in inspect.signature(value).parameters.items():
        actual.add(name)
        if typing.get_origin(each.annotation) is typing.Unpack and name not in named:
            actual = actual - {name} | set(typing.get_args(each.annotation)[0].__annotations__)
    found += [f"{name} is left out" for name in sorted(actual - named) if name[0] != "_"]
    return found + [f"{name} is no parameter" for name in sorted(named - actual)]


@pytest.mark.parametrize("name", bm.__all__)
def test_a_public_name_has_its_parameters_and_an_example(name):
    assert faults(getattr(bm, name)) == []


def test_what_a_docstring_lacks_is_found():
    def grow(size, rate, *years):
        """Mentions `rate` in prose alone.

        Parameters
        ----------
        size, *years : int
            rate
        pace : float

        Examples
        --------
        >>> 1 + 1
        2
        >>> grow(1, 2)  # doctest: +SKIP
        """

    assert faults(grow) == ["no example", "rate is left out", "pace is no parameter"]
