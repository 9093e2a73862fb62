"""Every public name has a numpydoc docstring that fits it, an example that runs, and real types."""

import dataclasses
import doctest
import inspect
import re
import types
import typing
from functools import cached_property

import pytest

import sparse_gfss as sg

SECTIONS = ["Parameters", "Attributes", "Returns", "Raises", "Notes", "References", "Examples"]


def public_names():
    for module in (sg, sg.baselines, sg.plot):
        for name in module.__all__:
            thing = getattr(module, name)
            if not inspect.ismodule(thing):
                yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing):
                yield from members(thing)


def members(kind):
    for base in kind.__mro__:
        if base.__module__.startswith("sparse_gfss"):
            fields = getattr(base, "__dataclass_fields__", {})
            for name in vars(base):
                if name[0] != "_" and name not in fields:
                    yield f"{base.__name__}.{name}", getattr(base, name)


PUBLIC = dict(public_names())
GETTERS = {
    name: getattr(thing, "fget", None) or thing.func
    for name, thing in PUBLIC.items()
    if isinstance(thing, property | cached_property)
}
CALLABLES = {name: thing for name, thing in PUBLIC.items() if name not in GETTERS}


def sections_of(thing):
    summary, *parts = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""))
    return summary, dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The name of each entry, with what is said of its type."""
    heads = (line.partition(" : ") for line in section.splitlines() if line[:1].strip())
    return {name.lstrip("*"): kind for names, _, kind in heads for name in names.split(", ")}


def arguments(thing):
    """With the options that **options stands for, apart."""
    made_for_users = thing is not sg.Scanner and not dataclasses.is_dataclass(thing)
    if inspect.isclass(thing) and (issubclass(thing, Exception) or not made_for_users):
        return {}, {}
    named = {name: own.annotation for name, own in inspect.signature(thing).parameters.items()}
    named.pop("self", None)
    options = typing.get_args(named.get("options"))
    return named, options[0].__annotations__ if options else {}


def alternatives(annotation):
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_fits_its_signature(name):
    thing = CALLABLES[name]
    summary, sections = sections_of(thing)
    assert summary.splitlines()[0].endswith(".")
    assert list(sections) == [title for title in SECTIONS if title in sections]
    assert "Examples" in sections
    assert inspect.isclass(thing) or "Returns" in sections
    named, options = arguments(thing)
    documented = entries(sections.get("Parameters", "")).keys()
    assert documented in (named.keys(), named.keys() - {"options"} | options.keys())
    if dataclasses.is_dataclass(thing):
        assert entries(sections["Attributes"]).keys() == thing.__annotations__.keys()


def test_every_property_says_what_it_is():
    assert GETTERS and [name for name, getter in GETTERS.items() if not getter.__doc__] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_an_example_runs_by_itself(name):
    test = doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(test) == (0, len(test.examples)) != (0, 0)


@pytest.mark.parametrize("name", PUBLIC)
def test_nothing_is_any_and_choices_are_literals(name):
    thing = GETTERS.get(name) or PUBLIC[name]
    named, options = arguments(thing)
    annotations = named | options | thing.__annotations__ if hasattr(thing, "__annotations__") else named
    vague = {typing.Any, object, inspect.Parameter.empty}
    assert [key for key, own in annotations.items() if vague & set(alternatives(own))] == []
    sections = sections_of(thing)[1]
    for key, kind in entries(sections.get("Parameters", sections.get("Attributes", ""))).items():
        if kind.startswith('"'):
            literals = [
                own for own in alternatives(annotations[key]) if typing.get_origin(own) is typing.Literal
            ]
            offered = {choice for literal in literals for choice in typing.get_args(literal)}
            assert offered == set(re.findall(r'"(.*?)"', kind)), key
