"""Finds how a delimited text is laid out, and splits it into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from .._base.errors import InputError, require, warn
from .numbers import is_number

_EVEN_ENOUGH = 0.7  # a mark wins if it splits this share as many lines evenly as white space does
_SAMPLE_LINES = 200
_BLOCK = 2**17  # characters: their cells stay in the processor's cache
_ERROR_CELL = re.compile(r"\s*#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL)!|#{3,}[,;\t])", re.I)


@dataclass(frozen=True)
class TextLayout:
    delimiter: str | None  # None: any run of white space
    skipped: int  # lines above the header, or above the data if there is none
    width: int
    marked_ids: bool = False  # whether # or % may start an id, as in hashtags
    marked_header: bool = False  # whether the header starts with one


def lines_of(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _ERROR_CELL.match(line)


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
        delimiter = " "
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error as error:
        raise InputError(f"Cannot split a line into cells: {error}.") from error


def filled_width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def first_row(rows: list[list[str]]) -> int:
    """The header or the first data row: titles and notes above it fill fewer cells than the table."""
    counts = [sum(map(bool, row)) for row in rows]
    usual = Counter(count for count in counts[len(counts) // 3 :] if count).most_common(1)
    needed = 1 if not usual or usual[0][0] == 1 else max(2, usual[0][0] - 1)
    start = next((k for k, count in enumerate(counts) if count >= needed), 0)
    # A note such as "Exported, today" is as wide as a narrow table, but a gap sets it off from a header.
    for k in range(start + 1, min(start + 6, len(rows) - 2)):
        wordy = counts[k + 1] >= needed and not any(map(is_number, rows[k + 1]))
        if not counts[k] and counts[k + 2] and wordy and any(map(is_number, rows[k + 2])):
            return k + 1
    # A row that groups columns has gaps or repeats, and the true names stand right under it.
    if start + 2 < len(rows):
        upper, lower, data = rows[start : start + 3]
        grouping = len({*filter(None, upper)}) < len(lower) - (not upper[0]) and all(lower)
        if grouping and not any(map(is_number, upper + lower)) and any(map(is_number, data)):
            return start + 1
    # A row with a number is data, and is never dropped for being short.
    while start and counts[start - 1] and is_number(rows[start - 1][0]):
        start -= 1
    return start


def sniff(text: str, path: object) -> TextLayout:
    lines = list(islice(lines_of(text), _SAMPLE_LINES))
    while lines and (not lines[-1].strip() or is_comment(lines[-1])) and len(lines) % _SAMPLE_LINES == 0:
        more = list(islice(lines_of(text), 2 * len(lines)))
        if len(more) == len(lines):
            break
        lines = more
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        lines[0] = ""
    marked_ids = _has_marked_ids(lines)
    content = [
        line
        for line in lines
        if line.strip() and not (is_comment(line) and not (marked_ids and _is_tight(line)))
    ]
    require(content, f"{path} holds no data: it is empty, or all comments.")
    delimiter = declared.group(1) if declared else _delimiter(content)
    plain = set(content)
    rows = [split(line, delimiter) if line in plain else [] for line in lines]
    start = first_row(rows)
    width = max(map(filled_width, rows[start:]))
    if start and is_comment(lines[start - 1]) and any(map(is_number, rows[start])):
        above = split(lines[start - 1], delimiter)
        above = above[1:] if delimiter is None and above[0] in ("#", "%") and len(above) > width else above
        if len(above) == width > 1 and all(above) and not any(is_number(cell.lstrip("#%")) for cell in above):
            return TextLayout(delimiter, start - 1, width, marked_ids, True)
    return TextLayout(delimiter, start, width, marked_ids)


def _is_tight(line: str) -> bool:
    """Whether the mark is part of a word, as in #tag, and not set off as a comment's is."""
    return bool(re.match(r"\s*[#%][^\s#%,;|=*-]", line))


def _has_marked_ids(lines: list[str]) -> bool:
    """A later cell starts with a mark too, or nearly every line does."""
    tight = [line for line in lines if _is_tight(line)]
    others = [line for line in lines if line.strip() and not is_comment(line)]
    later = any(
        re.search(r"[^\s,;|]([,;|\t] ?| )#(?!N/A|DIV/|REF!|VALUE!|NAME|NUM!)\w\S*\s*([,;|\t]|[\d.]*$)", line)
        for line in tight + others
    )
    return bool(tight) and (later or (len(tight) > 2 and len(others) <= 1))


def _delimiter(lines: list[str]) -> str | None:
    """The mark that gives most lines the same number of cells; in a tie, the one rarest in data."""
    lines = lines[: max(3, 2_000_000 // max(map(len, lines)))]
    body = lines[len(lines) // 3 :]  # past any titles

    def even_lines(delimiter: str | None) -> int:
        width, count = Counter(len(split(line, delimiter)) for line in body).most_common(1)[0]
        return count if width > 1 else 0

    counts = {mark: even_lines(mark) for mark in ("\t", ";", "|", ",", None)}
    mark = max("\t;|,", key=lambda mark: counts[mark])
    if counts[mark] < _EVEN_ENOUGH * counts[None]:
        return None
    if mark == "," and all(is_number(line.split()[-1]) and not re.search(r",\s|\s,", line) for line in body):
        # The commas may be decimal: in "a 1,5" below "id x", or in "1,5" below a lone name.
        if counts[None] >= counts[","] and "," not in lines[0]:
            return None
        if lines[0].strip().isidentifier() and all("," in line for line in body) and len(body) > 2:
            return ";" if is_number(lines[1]) and not counts[None] else ","
    return mark if counts[mark] else ","


def rows_of(lines: Iterable[str], layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number, less blank rows and comments. Cells are not stripped."""
    number = layout.skipped
    whole_row = True
    numbered = None

    def kept() -> Iterator[str]:
        nonlocal number, whole_row
        for number, line in enumerate(islice(lines, layout.skipped, None), layout.skipped + 1):
            if not (whole_row and is_comment(line)):  # inside quotes, a mark is text
                whole_row = False
                yield line
            elif layout.marked_header and number == layout.skipped + 1:
                yield re.sub(
                    r"^\s*#\s+"
                    if len(split(line, layout.delimiter)) > layout.width or layout.delimiter
                    else "^$",
                    "",
                    line,
                )
            elif _is_row(line, number, layout, bool(numbered)):
                yield line

    rows = (
        (split(line, None) for line in kept())
        if layout.delimiter is None
        else csv.reader(kept(), delimiter=layout.delimiter, skipinitialspace=True)
    )
    try:
        for row in rows:
            whole_row = True
            if "".join(row).strip():
                numbered = row[0].strip().isdecimal()
                yield number, row
    except csv.Error as error:
        raise InputError(f"Near line {number}: {error}. Is a quote left open?") from error


def _is_row(line: str, number: int, layout: TextLayout, numbered: bool) -> bool:
    """Whether a line that starts with # or % holds data. One that could be either is named."""
    if not _is_tight(line) or len(split(line, layout.delimiter)) != layout.width:
        return False
    if layout.marked_ids:
        return True
    is_row = layout.delimiter is not None and layout.width > 1 and not numbered
    if layout.width > 1:
        fate, remedy = (
            ("data", "put a space after its mark")
            if is_row
            else ("a comment", "put its first cell in quotes")
        )
        warn(f"Taking line {number} ({line.strip()[:40]!r}) as {fate}. If it is not, {remedy}.")
    return is_row


def rows_of_text(text: str, layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    return rows_of(chain.from_iterable(map(io.StringIO, blocks_of(text, 0, len(text)))), layout)


def blocks_of(text: str, start: int, stop: int) -> Iterator[str]:
    """Of whole lines. A `StringIO` of all the text would take four bytes for each character."""
    while start < stop:
        end = text.find("\n", start + _BLOCK, stop) + 1 or stop
        yield text[start:end]
        start = end
