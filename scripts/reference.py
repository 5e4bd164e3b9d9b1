"""The public classes and functions, their docstrings as sections, and the reference pages made from those."""

import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import deepvar_pyro as dv
from deepvar_pyro.api.base import Model, choose_method
from deepvar_pyro.inference.methods import Method

LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")


def is_ours(value: Any) -> bool:
    return value.__module__.startswith("deepvar_pyro")


def members(cls: type) -> dict[str, Any]:
    """The public methods and properties that this package defines, the inherited ones included."""
    names = sorted({name for base in cls.__mro__ if is_ours(base) for name in vars(base) if name[0] != "_"})
    found = {name: getattr(cls, name, None) for name in names}
    return {
        name: member
        for name, member in found.items()
        if inspect.isroutine(member) or isinstance(member, property | cached_property)
    }


@cache
def named() -> dict[str, Any]:
    """What `dv` offers, by the name that a user writes."""
    found = {}
    for name in dv.__all__:
        value = getattr(dv, name)
        inside = value.__all__ if inspect.ismodule(value) else []
        found |= {f"dv.{name}.{each}": getattr(value, each) for each in inside} or {f"dv.{name}": value}
    return found


@cache
def results() -> dict[str, type]:
    """The classes that a user never names but gets back: each model's fits, and whatever a call returns."""
    models = [value for value in named().values() if inspect.isclass(value) and issubclass(value, Model)]
    examples = [*(model() for model in models), dv.Auto(mixed={"gdp": "growth"})]
    fits = [each._fit_class(choose_method(each, name)) for each in examples for name in each.traits.methods]
    seen = list(dict.fromkeys([*named().values(), *fits]))
    for value in seen:  # which grows on the way
        for call in members(value).values() if inspect.isclass(value) else [value]:
            seen += [cls for cls in _returned(call) if cls not in seen]
    return {value.__name__: value for value in seen if value not in (*named().values(), Model, Method)}


def _returned(call: Any) -> list[type]:
    """The package's classes in a return annotation, which may be text."""
    if not inspect.isroutine(call) or isinstance(call, cached_property):
        return []
    words = re.findall(r"\w+", str(call.__annotations__.get("return", "")))
    modules = [vars(module) for name, module in sys.modules.items() if name.startswith("deepvar_pyro")]
    found = (
        next((names[word] for names in [call.__globals__, *modules] if word in names), None) for word in words
    )
    return [value for value in dict.fromkeys(found) if inspect.isclass(value) and is_ours(value)]


def documented() -> dict[str, Any]:
    """Everything that needs a docstring, each once, under the name of the class that defines it."""
    top = named() | results()
    found = {name.removeprefix("dv."): value for name, value in top.items()}
    for cls in filter(inspect.isclass, top.values()):
        for name, member in members(cls).items():
            owner = next(base for base in cls.__mro__ if name in vars(base))
            found[f"{owner.__name__}.{name}"] = member
    return found


def sections(value: Any) -> dict[str, str]:
    """A docstring by heading; the opening text is under "". A class has its bases' Attributes too."""
    found = _split(inspect.getdoc(value) or "")
    bases = filter(is_ours, value.__mro__[::-1]) if inspect.isclass(value) else ()
    attributes = [_split(inspect.getdoc(base) or "").get("Attributes") for base in bases]
    return found | ({"Attributes": "\n".join(filter(None, attributes))} if any(attributes) else {})


def _split(docstring: str) -> dict[str, str]:
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring)
    return {"": parts[0].strip()} | dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))


def entries(section: str) -> Iterator[tuple[list[str], str, str]]:
    """The names, the type and the description of each item in a section such as Parameters."""
    for head, body in re.findall(r"(?m)^(\S.*)((?:\n(?: .*)?$)*)", section):
        names, _, kind = head.partition(" : ")
        yield [name.strip(" *") for name in names.split(",")], kind, " ".join(body.split())


def arguments(value: Any) -> list[inspect.Parameter]:
    """What a user passes. Results, errors and properties take nothing."""
    is_class = inspect.isclass(value)
    made_for_users = value in (dv.Fit, dv.Forecast, *results().values())
    if (
        isinstance(value, property | cached_property)
        or made_for_users
        or (is_class and issubclass(value, Exception))
    ):
        return []
    parameters = inspect.signature(value).parameters.values()
    return [each for each in parameters if each.name != "self" and each.name[0] != "_"]


def fields(value: Any) -> list[str]:
    """The public fields of a result."""
    if not inspect.isclass(value) or arguments(value):
        return []
    names = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return [name for name in names or vars(value).get("_fields", ()) if name[0] != "_"]


def pages() -> dict[str, str]:
    """The Markdown of each reference page, by its title."""
    models = {n: v for n, v in named().items() if inspect.isclass(v) and issubclass(v, Model)}
    fits = {n: v for n, v in (named() | results()).items() if inspect.isclass(v) and issubclass(v, dv.Fit)}
    classes = {n: v for n, v in named().items() if inspect.isclass(v) and n not in models | fits}
    groups = {
        "Functions": {n: v for n, v in named().items() if not inspect.isclass(v)},
        "Models": {"Model": Model} | models,
        "Fits": fits,
        "Results": {n: v for n, v in results().items() if n not in fits}
        | {"dv.Forecast": classes.pop("dv.Forecast")},
        "Settings and parts": classes,
    }
    return {title: "\n\n".join([f"# {title}", *_page(group)]) + "\n" for title, group in groups.items()}


def _page(group: dict[str, Any]) -> Iterator[str]:
    """A member that several classes inherit is described under the first, and linked from the others."""
    first_owner: dict[Any, str] = {}
    for name, value in group.items():
        yield from _describe(name, value, "##")
        own = members(value) if inspect.isclass(value) else {}
        links = [
            f"[`{each}`](#{first_owner[member]})" for each, member in own.items() if member in first_owner
        ]
        if links:
            yield f"It also has {', '.join(links)}."
        for each, member in own.items():
            if member not in first_owner:
                first_owner[member] = f"{name}.{each}"
                yield from _describe(f"{name}.{each}", member, "###")


def _describe(name: str, value: Any, level: str) -> Iterator[str]:
    yield f"{level} `{name}` {{ #{name} }}"
    if arguments(value) or inspect.isfunction(value):
        signature = inspect.Signature([each.replace(annotation=each.empty) for each in arguments(value)])
        call = f"{name}{signature}".replace(repr(dv.Priors()), "Priors()")
        yield (
            "```python\n"
            + textwrap.fill(call, 76, subsequent_indent="    ", break_long_words=False)
            + "\n```"
        )
    for heading, text in sections(value).items():
        if heading:
            yield f"**{heading}**"
        if heading in LISTS:
            yield "\n".join(map(_item, entries(text)))
        else:
            yield re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text)


def _item(entry: tuple[list[str], str, str]) -> str:
    names, kind, description = entry
    head = ", ".join(f"`{name}`" for name in names) + (f" ({kind})" if kind else "")
    return f"- {head}: {description}" if description else f"- {head}"
