"""Which rows of a grid are data, and which are titles, headers, notes and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from deepvar_pyro.data.dates.columns import is_part, role
from deepvar_pyro.data.dates.patterns import is_date, may_be_date
from deepvar_pyro.data.names import ask_for, find_name, fold, option, quote
from deepvar_pyro.data.reading.grid import MISSING, TEXT, VALUE, Grid, check_size, kind
from deepvar_pyro.data.reading.numbers import is_number
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError

_DATA, _NAMES, _NOTE = "data", "names", "note"
_NOT_AN_OBSERVATION = re.compile(
    r"transform|t-?code|factors?|units?|multiplier|scale|line|weights?|code|no\.? obs|decimals"
    r"|(grand )?totals?|sum|mean|average|avg|min|max|std|count|source|note"
)


@dataclass(frozen=True)
class Layout:
    above: list[int]  # the rows that may hold names or codes
    body: list[int]
    valued: list[int]  # the columns that hold mostly numbers or dates


def find_layout(grid: Grid, options: Options, log: Log) -> Layout:
    if grid.titles is not None:
        body = list(range(len(grid.titles), len(grid.rows)))
        return Layout(list(range(body[0])), body, list(range(len(grid.rows[0]))))
    rows = [row for row, line in enumerate(grid.lines) if line not in grid.comments]
    valued, kinds = _classify(grid, rows, options.marks)
    blocks, restarts = _blocks(grid, kinds, valued)
    if not blocks:
        remedy = f": {ask_for('separator', options.separator)}" if grid.separator else ""
        raise DataError(f"there is no table of numbers here{remedy}" if grid.rows else "the file is empty")
    tables = [block for block in blocks if any(_is_observation(grid, row, valued) for row in block)] or blocks
    if options.table is not None:
        texts = [" ".join(map(grid.text, rows)) for rows in _rows_above(tables)]
        body = tables[table_number(_titles(grid, tables, kinds), options.table, texts)]
    elif restarts:
        raise DataError(several_tables(grid, tables, _titles(grid, tables, kinds)))
    else:
        body = _main_block(grid, blocks, tables, kinds, valued, log)
    top = max((table[-1] + 1 for table in tables if table[-1] < body[0]), default=0)
    if options.table is not None:  # the other tables may have other columns
        valued, kinds = _classify(grid, [row for row in rows if top <= row <= body[-1]], options.marks)
        valued = valued or [0]
    headed = any(found == _NAMES for row, found in kinds.items() if row < body[0])
    body = _trim_end(grid, _trim_start(grid, body, valued, headed, log), valued, log)
    check_size(len(body), len(body) * max(len(grid.rows[row]) for row in body))
    return Layout(list(range(top if options.table else 0, body[0])), body, valued)


def _classify(grid: Grid, rows: list[int], marks: tuple[str, ...]) -> tuple[list[int], dict[int, str]]:
    """The columns that hold values, and what kind of row each is."""
    valued = _valued_columns(grid, rows, marks)
    return valued, {row: _row_kind(grid.rows[row], valued, marks) for row in rows} if valued else {}


def _valued_columns(grid: Grid, rows: list[int], marks: tuple[str, ...]) -> list[int]:
    """Judged on rows that hold some value, so that long notes do not outvote a short table."""
    votes: dict[int, int] = {}
    for row in rows[:: len(rows) // 500 + 1]:
        kinds = [MISSING if cell in marks else kind(cell) for cell in grid.rows[row]]
        if VALUE in kinds:
            weight = 3 if kinds.count(VALUE) > kinds.count(TEXT) else 1
            for column, found in enumerate(kinds):
                if found != MISSING:
                    votes[column] = votes.get(column, 0) + (weight if found == VALUE else -1)
    return sorted(column for column, vote in votes.items() if vote > 0)


def _row_kind(cells: list[str], valued: list[int], marks: tuple[str, ...]) -> str:
    inside = [cells[column] for column in valued if column < len(cells)]
    kinds = [MISSING if cell in marks else kind(cell) for cell in inside]
    values, texts = kinds.count(VALUE), kinds.count(TEXT)
    if values and (values >= texts or (kinds[0] == VALUE and may_be_date(inside[0]))):
        return _DATA
    if texts == 0:  # only missing marks, or only a rule or a label
        ruled = all(re.fullmatch(r"[-_=]{3,}|", cell) for cell in cells)
        return _DATA if any(inside) and not ruled and len(inside) == len(valued) else _NOTE
    return _NAMES if texts > 1 or len(valued) == 1 or kinds[0] != TEXT else _NOTE


def _blocks(grid: Grid, kinds: dict[int, str], valued: list[int]) -> tuple[list[list[int]], bool]:
    """The data rows of each table, and whether the dates start again from one to the next.

    Any break in the rows starts a page. One with a new header, or with dates again, starts a table.
    """
    data = [row for row, found in kinds.items() if found == _DATA]
    steps = [grid.lines[after] - grid.lines[row] for row, after in pairwise(data)]
    usual = min(steps, default=1)  # a file may be double-spaced
    cuts = [at for at, step in enumerate(steps, 1) if step > usual or data[at] > data[at - 1] + 1]
    pages = [data[start:stop] for start, stop in pairwise([0, *cuts, len(data)]) if stop]
    keys = _row_keys(grid, pages, valued) if cuts else [set()] * len(pages)
    blocks: list[list[int]] = []
    headers: set[tuple[str, ...]] = set()
    seen: set[tuple[str, ...]] = set()
    restarts = False
    for page, above, own in zip(pages, _rows_above(pages), keys, strict=True):
        names = {
            tuple(filter(None, grid.rows[row]))
            for row in above
            if kinds.get(row) == _NAMES or (row not in kinds and _heads(grid.rows[row], grid.rows[page[0]]))
        }
        renamed = not blocks or not names <= headers
        again = len(own & seen) > max(min(len(own), len(seen)) / 4, 1)
        restarts |= again and not renamed
        if renamed or again:
            blocks.append([])
            seen = set()
        blocks[-1] += page
        headers |= names
        seen |= own
    return blocks, restarts


def _heads(comment: list[str], cells: list[str]) -> bool:
    """Whether a comment is the header of a row of `cells`."""
    return len(comment) == len(cells) and role(comment[0].rstrip(",")) is not None


def _rows_above(blocks: list[list[int]]) -> list[range]:
    """The rows between each block and the one before."""
    starts = [0, *(block[-1] + 1 for block in blocks)]
    return [range(start, block[0]) for start, block in zip(starts, blocks, strict=False)]


def _row_keys(grid: Grid, pages: list[list[int]], valued: list[int]) -> list[set[tuple[str, ...]]]:
    """For each page, the date and the labels of its rows; nothing if they have no dates."""
    rows = [row for page in pages for row in page]
    anchor = next((at for at in valued[:3] if _has_dates(grid, rows, at)), None)
    if anchor is None:
        return [set() for _ in pages]
    # A number that never changes within a page, such as a station's, is a label too.
    measured = {at for at in valued if any(len(set(grid.column(at, page))) > 1 for page in pages)} - {anchor}
    if any(
        len(set(grid.column(anchor, page))) < len(page) for page in pages
    ):  # a year, with its month or day
        measured -= {at for at in valued[:-1] if abs(at - anchor) < 4 and is_part(grid.column(at, rows))}
    return [
        {
            tuple(cell for at, cell in enumerate(grid.rows[row]) if at not in measured)
            for row in page
            if grid.cell(row, anchor)
        }
        for page in pages
    ]


def _titles(grid: Grid, tables: list[list[int]], kinds: dict[int, str]) -> list[str]:
    """The last line of words above each table that is its own, or else its header."""
    counts = Counter(grid.text(row) for above in _rows_above(tables) for row in above)

    def merit(row: int) -> tuple[bool, bool, int]:
        heading = kinds.get(row) == _NAMES or role(grid.rows[row][0].rstrip(",")) is not None
        return counts[grid.text(row)] == 1, not heading, row

    return [grid.text(max(above, key=merit)) if above else "" for above in _rows_above(tables)]


def several_tables(grid: Grid, tables: list[list[int]], titles: list[str]) -> str:
    """The message that lists them."""
    named = [
        f"{number}, {quote(title)} ({grid.places(table)})"
        for number, (title, table) in enumerate(zip(titles, tables, strict=True), 1)
    ]
    shown = "; ".join(named[:10]) + "; ..." * (len(named) > 10)
    return f"there are {len(tables)} tables: {shown}. Pick one with {option('table', '1')}"


def table_number(titles: list[str], wanted: str, texts: Sequence[str] = ()) -> int:
    """By its number from 1, its title, or words that only its title has, or only its one of `texts`."""
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    for places in () if wanted.isdecimal() else (titles, texts):
        if len(holding := [at for at, text in enumerate(places) if fold(wanted) in fold(text)]) == 1:
            return holding[0]
    return find_name(wanted, titles, "table")


def _main_block(
    grid: Grid,
    blocks: list[list[int]],
    tables: list[list[int]],
    kinds: dict[int, str],
    valued: list[int],
    log: Log,
) -> list[int]:
    """The first block that is about as long as any."""
    longest = max(map(len, blocks))
    main = next(
        block for block in blocks if len(block) >= 0.8 * longest and (len(block) > 5 or len(block) == longest)
    )
    others = [
        [row for row in table if _is_observation(grid, row, valued)] for table in tables if table is not main
    ]
    for rows in filter(None, others):
        _refuse_word_among_numbers(grid, main, rows, valued)
    if any(others):
        choice = several_tables(grid, tables, _titles(grid, tables, kinds))
        log.doubts.append(f"only {grid.places(main)} were read, as {choice}")
    return main


def _is_observation(grid: Grid, row: int, valued: list[int]) -> bool:
    kinds = [kind(grid.cell(row, column)) for column in valued]
    return kinds[0] == VALUE and TEXT not in kinds and (kinds.count(VALUE) > 1 or len(valued) == 1)


def _refuse_word_among_numbers(grid: Grid, main: list[int], others: list[int], valued: list[int]) -> None:
    """One row of words between two blocks, with no blank line, is a fault rather than a new header."""
    last, first = (main[-1], others[0]) if others[0] > main[0] else (others[-1], main[0])
    parted = grid.lines[first] - grid.lines[last] > first - last or grid.lines[last + 1] in grid.comments
    if parted or first - last > 2:
        return
    cell = next(
        (cell for at in valued if kind(cell := grid.cell(last + 1, at)) == TEXT), grid.rows[last + 1][0]
    )
    raise DataError(
        f"{grid.place(last + 1)} has {quote(cell)} among the numbers: remove it, "
        f"declare it with {option('missing')} if it marks a missing value, "
        f"or pick a table with {option('table', '1')} if it heads a second one"
    )


def _has_dates(grid: Grid, body: list[int], column: int) -> bool:
    cells = [cell for cell in grid.column(column, body[:: len(body) // 100 + 1]) if kind(cell) == VALUE]
    return sum(map(may_be_date, cells)) > 0.7 * len(cells)


def _trim_start(grid: Grid, body: list[int], valued: list[int], headed: bool, log: Log) -> list[int]:
    """Drop the rows of codes, and a header whose names are numbers."""
    anchor = valued[0]
    dated = _has_dates(grid, body, anchor)
    start = 0
    if len(body) > 1 and not headed and _is_numeric_header(grid, body, anchor, dated):
        start = 1
    while start < len(body) - 1 and _is_labelled(grid, body[start], anchor, dated, log):
        start += 1
    return body[start:]


def _is_numeric_header(grid: Grid, body: list[int], anchor: int, dated: bool) -> bool:
    cells, below = grid.rows[body[0]], grid.column(anchor, body[1:4])
    if len(cells) > 1 and cells == [str(number) for number in range(len(cells))]:
        return True  # as pandas names the columns of an array
    if len(cells) == 2 < len(grid.rows[body[1]]) and cells[0] == below[0]:
        return dated  # climate indices begin with their first and last year
    numbered = below in (["0", "1", "2"][: len(below)], ["1", "2", "3"][: len(below)])
    label = grid.cell(body[0], anchor)
    worded = kind(label) == TEXT and not re.search(r"\d{3}|^\d", label)
    return worded or (not label and (dated or numbered))


def _is_labelled(grid: Grid, row: int, anchor: int, dated: bool, log: Log) -> bool:
    """Whether a row at either end has a word where the others have a date."""
    label = grid.cell(row, anchor)
    if kind(label) != TEXT:
        return False
    if _NOT_AN_OBSERVATION.match(fold(label)) or not any(map(is_number, grid.rows[row][anchor + 1 :])):
        return True
    if not dated or re.search(r"\d", label):
        return False  # more likely a mistyped value, which will be named
    log.doubts.append(f"{grid.place(row)} was skipped: it has numbers, but {quote(label)} in place of a date")
    return True


def _trim_end(grid: Grid, body: list[int], valued: list[int], log: Log) -> list[int]:
    anchor = valued[0]
    dated = _has_dates(grid, body, anchor)
    stop = len(body)
    while stop > 1:
        row = body[stop - 1]
        cell = grid.cell(row, anchor)
        alone = dated and len(valued) > 1 and sum(map(bool, grid.rows[row])) == 1
        stamp = alone and grid.lines[row] > grid.lines[body[stop - 2]] + 1 and is_date(cell)
        if not (stamp or (alone and not may_be_date(cell)) or _is_labelled(grid, row, anchor, dated, log)):
            break
        stop -= 1
    return body[:stop]
