"""The text of a view, such as "rate - cpi:growth4". It is parsed, and never evaluated as code.

    sum      = product, then any number of "+" or "-" and a product
    product  = figure, then any number of "*" or "/" and a figure
    figure   = a name, a quoted name, a number or "(" sum ")", then any number of ":" and a word

A name may hold any character, so the longest known name that fits is taken.
"""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import pandas as pd

from deepvar_pyro.api.views import (
    CHANGES,
    FREQUENCIES,
    Change,
    Operation,
    SeriesView,
    View,
    combined,
    shared_periods,
)
from deepvar_pyro.data.names import find_name, quote
from deepvar_pyro.errors import DataError

Scope = Mapping[str, View]  # what each name stands for

MAX_TERMS = 200  # series, numbers, words and brackets in one view; more would overflow Python's stack
WORDS = (
    "Use change, growth or annualised, with any number of periods as in growth4; "
    "or annual, quarterly, monthly, weekly or daily, with -sum or -last if not the mean."
)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?!\w)")
_QUOTED = re.compile(r""""((?:[^"]|"")*)"|'((?:[^']|'')*)'""")
_CHANGE = re.compile(r"(change|growth|annuali[sz]ed)(\d{0,9})(?!\w)", re.IGNORECASE)
_AGGREGATE = re.compile(rf"({'|'.join(FREQUENCIES)})(?:-(mean|sum|last))?(?!\w)", re.IGNORECASE)


def parse_view(text: str, scope: Scope) -> View:
    """The view that `text` spells, or a DataError that points at the mistake."""
    reader = ViewReader(text, scope)
    view = reader.view()
    reader.finish("Expected + - * or /, or a colon and a word such as growth4.")
    return view


def read_view(text: str, scope: Scope) -> tuple[View, str]:
    """The view with which `text` starts, and the rest: nothing, or from an @ or = onwards."""
    reader = ViewReader(text, scope)
    view = reader.view()
    if not reader.rest.startswith(("@", "=")):
        reader.finish("Expected + - * or /, a colon and a word such as growth4, or @ and a date.")
    return view, reader.rest


def parse_views(texts: Mapping[str, str], scope: Scope) -> dict[str, View]:
    """Views by name. Each may use the names of those before it, unless a series has the same name."""
    views: dict[str, View] = {}
    for name, text in texts.items():
        if not isinstance(name, str) or not name.strip():
            raise DataError(f"The view {quote(text)} needs a name, not {name!r}.")
        views[name] = parse_view(text, {**usable_names(views, scope), **scope})
    return views


def usable_names(views: Scope, scope: Scope) -> dict[str, View]:
    """Those views whose names may stand in other views. "a - b" may not, or "a - b * 2" would double both."""

    def is_arithmetic(name: str) -> bool:
        with suppress(DataError):
            return name not in scope and isinstance(parse_view(name, scope), Operation)
        return False

    return {name: view for name, view in views.items() if not is_arithmetic(name)}


def named_texts(items: Iterable[str | Mapping[str, str]]) -> dict[str, str]:
    """Views by name, from mappings and from texts that go by themselves."""
    texts: dict[str, str] = {}
    for item in items:
        if not isinstance(item, str | Mapping):
            raise ValueError(
                f'Give views as text or by name, as in {{"growth": "gdp:growth4"}}, not {item!r}.'
            )
        for name, text in ({item: item} if isinstance(item, str) else item).items():
            if name in texts:
                raise ValueError(f"Two views are named {name!r}. Give each its own name.")
            texts[name] = text
    return texts


def is_words(text: str) -> bool:
    """Whether the text is only words of a view, with no series, as "annual:growth" is."""
    return all(_CHANGE.fullmatch(word) or _AGGREGATE.fullmatch(word) for word in text.strip().split(":"))


def with_words(view: View, words: str) -> View:
    """The view followed by words such as "annual:growth"."""
    return parse_view(f"{view}:{words}", {str(view): view})


def table_scope(table: pd.DataFrame, future: pd.Index | None = None) -> dict[str, View]:
    """A table's columns, for views of data alone. With `future`, a view can be checked before any fit."""
    index = table.index if future is None else table.index.append(future)
    return {
        str(name): SeriesView(index, len(table), str(name), column.to_numpy(dtype=float))
        for name, column in table.items()
    }


def view_table(table: pd.DataFrame, texts: Mapping[str, str]) -> pd.DataFrame:
    """These views of a table's columns, which must have one frequency. NaN where a figure lacks data."""
    views = parse_views(texts, table_scope(table))
    shared_periods(list(views.values()))
    longest = max((view.index for view in views.values()), key=len)
    return pd.DataFrame({name: view.history() for name, view in views.items()}, longest)


class ViewReader:
    """Reads views from left to right, and knows the place that an error should point at."""

    def __init__(self, text: str, scope: Scope, what: str = "view") -> None:
        if not isinstance(text, str):
            raise DataError(f'Give each {what} as text, such as "gdp:growth4", not {text!r}.')
        self.text = text
        self.scope = scope
        self.what = what
        self.at = 0
        self.terms = 0

    @property
    def rest(self) -> str:
        """What is still to be read."""
        return self.text[self.at :].lstrip()

    def view(self) -> View:
        """Read a sum that holds at least one series."""
        start = self.skip_spaces()
        view = self.sum()
        if not isinstance(view, View):
            raise self.mistake("A view needs a series, and this has only numbers.", start)
        return view

    def sum(self) -> View | float:
        """Read terms joined by + and -."""
        total = self._product()
        while symbol := self.take(r"[-+−]"):
            total = self._joined(symbol, total, self._product())
        return total

    def take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        """Move past the pattern, if it comes next."""
        match = re.compile(pattern).match(self.text, self.skip_spaces())
        if match:
            self.at = match.end()
        return match

    def skip_spaces(self) -> int:
        """Move to the next mark or word, and return its place."""
        self.at = len(self.text) - len(self.rest)
        return self.at

    def finish(self, expected: str) -> None:
        """Refuse anything that is left."""
        if self.rest:
            raise self.mistake("This bracket was never opened." if self.rest[0] == ")" else expected)

    def mistake(self, message: str, at: int | None = None) -> DataError:
        """An error that quotes the text from the place of the mistake, by default the present one."""
        at = self.skip_spaces() if at is None else at
        place = f"at {quote(self.text[at:], 30)} (character {at + 1})" if self.text[at:] else "at its end"
        return DataError(f"In the {self.what} {quote(self.text, 120)}, {place}: {message}")

    @contextmanager
    def pointing_at(self, at: int) -> Iterator[None]:
        """Give any refusal within the block this place in the text."""
        try:
            yield
        except ValueError as error:
            raise self.mistake(str(error), at) from None

    def _product(self) -> View | float:
        product = self._figure()
        while symbol := self.take(r"[*/]"):
            product = self._joined(symbol, product, self._figure())
        return product

    def _joined(self, symbol: re.Match[str], left: View | float, right: View | float) -> View | float:
        with self.pointing_at(symbol.start()):
            return combined(symbol[0].replace("−", "-"), left, right)

    def _figure(self) -> View | float:
        figure = self._operand()
        while self.take(":"):
            if not isinstance(figure, View):
                raise self.mistake("A number has no changes or averages. Put the word after a series.")
            figure = self._word(figure)
        return figure

    def _operand(self) -> View | float:
        start = self.skip_spaces()
        self._count(1)
        name = self._longest_name()
        number = _NUMBER.match(self.text, start)
        if name is not None and not (number and len(number[0]) > len(name)):
            self.at += len(name)
            return self._named(name, start)
        if self.take(_NUMBER) and number:
            if not math.isfinite(float(number[0])):
                raise self.mistake("This number is too large.", start)
            return float(number[0])
        if self.take(_QUOTED):
            mark = self.text[start]
            return self._named(self.text[start + 1 : self.at - 1].replace(2 * mark, mark), start)
        if sign := self.take(r"[-−]"):
            return self._joined(sign, 0.0, self._figure())
        if self.take(r"\("):
            inside = self.sum()
            if not self.take(r"\)"):
                unclosed = self.mistake("This bracket is never closed.", start)
                raise self.mistake("Expected + - * / or a closing bracket.") if self.rest else unclosed
            return inside
        if self.rest.startswith(("'", '"')):
            raise self.mistake("This quotation mark is never closed.")
        if unknown := self.take(r"[^-+*/:()@=<>]+"):
            return self._named(unknown[0].strip(), start)
        raise self.mistake("Expected a series, a number or an opening bracket.")

    def _longest_name(self) -> str | None:
        """The longest start of the rest that is a name, in any case, and does not end within a word."""
        rest = self.rest
        fitting = [
            rest[: len(name)]
            for name in self.scope
            if name
            and rest[: len(name)].casefold() == name.casefold()
            and not re.fullmatch(r"\w\w", rest[len(name) - 1 : len(name) + 1])
        ]
        return max(fitting, key=len, default=None)

    def _named(self, name: str, start: int) -> View:
        names = list(self.scope)
        with self.pointing_at(start):
            view = self.scope[names[find_name(name, names)]]
        self._count(len(view.series) - 1)
        return view

    def _word(self, view: View) -> View:
        start = self.skip_spaces()
        self._count(1)
        if word := self.take(_AGGREGATE):
            with self.pointing_at(start):
                return view.aggregate(word[1].lower(), (word[2] or "mean").lower())
        if word := self.take(_CHANGE):
            kind = word[1].lower().replace("z", "s")
            if kind != "change" and isinstance(view, Change):
                meant = f"{view.of}:{kind}" if isinstance(view.of, SeriesView) else kind
                remedy = f"Did you mean {meant} alone?"
                if names := [name for name, named in self.scope.items() if named is view]:
                    remedy = f"Here {names[0]!r} is the view {view}: to reach a series, name its view apart."
                raise self.mistake(f"This would be the growth of a change. {remedy}", start)
            with self.pointing_at(start):
                return view.compared(int(word[2] or 1), kind)
        letters, digits = re.match(r"([^\W\d]*)(\d*)", self.rest).groups()  # type: ignore[union-attr]
        near = difflib.get_close_matches(letters.lower(), [*CHANGES, *FREQUENCIES], n=1)
        hint = f"Did you mean '{near[0]}{digits * (near[0] in CHANGES)}'? " if near else ""
        raise self.mistake(f"This is not a word of a view. {hint}{WORDS}")

    def _count(self, terms: int) -> None:
        self.terms += terms
        if self.terms > MAX_TERMS:
            raise self.mistake(f"A view may have {MAX_TERMS} terms at most. Shorten it.")
