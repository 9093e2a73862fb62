"""Finds how a delimited text is laid out, and splits it into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from .._base.errors import InputError, require
from .numbers import is_number

_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Layout:
    delimiter: str | None  # None: any run of white space
    skipped: int  # lines above the header, or above the data if there is none
    width: int


def lines_of(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not line.lstrip().upper().startswith("#N/A")


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        if '"' not in line:
            return line.split()
        line, delimiter = line.replace("\t", " ").strip(), " "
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


def sniff(text: str, path: object) -> Layout:
    lines = list(islice(lines_of(text), _SAMPLE_LINES))
    while lines and (not lines[-1].strip() or is_comment(lines[-1])) and len(lines) % _SAMPLE_LINES == 0:
        more = list(islice(lines_of(text), 2 * len(lines)))
        if len(more) == len(lines):
            break
        lines = more
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        lines[0] = ""
    content = [line for line in lines if line.strip() and not is_comment(line)]
    require(content, f"{path} holds no data: it is empty, or all comments.")
    delimiter = declared.group(1) if declared else _delimiter(content)
    rows = [[] if is_comment(line) else split(line, delimiter) for line in lines]
    start = first_row(rows)
    return Layout(delimiter, start, max(map(filled_width, rows[start:])))


def _delimiter(lines: list[str]) -> str | None:
    """The mark that gives most lines the same number of cells; in a tie, the one rarest in data."""
    lines = lines[: max(3, 2_000_000 // max(map(len, lines)))]
    body = lines[len(lines) // 3 :]  # past any titles

    def even_lines(delimiter: str | None) -> int:
        width, count = Counter(len(split(line, delimiter)) for line in body).most_common(1)[0]
        return count if width > 1 else 0

    counts = {mark: even_lines(mark) for mark in ("\t", ";", "|", ",", None)}
    mark = max("\t;|,", key=lambda mark: counts[mark])
    if counts[mark] < 0.7 * counts[None]:
        return None
    if mark == "," and all(is_number(line.split()[-1]) and not re.search(r",\s|\s,", line) for line in body):
        # The commas may be decimal: in "a 1,5" below "id x", or in "1,5" below a lone name.
        if counts[None] >= counts[","] and "," not in lines[0]:
            return None
        if lines[0].strip().isidentifier() and all("," in line for line in body) and len(body) > 2:
            return ";" if is_number(lines[1]) and not counts[None] else ","
    return mark if counts[mark] else ","


def rows_of(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number, less blank rows and comments. Cells are not stripped."""
    body = islice(lines, layout.skipped, None)
    if layout.delimiter is None:
        for number, line in enumerate(body, layout.skipped + 1):
            if line.strip() and not is_comment(line):
                yield number, split(line, None)
        return
    reader = csv.reader(body, delimiter=layout.delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if "".join(row).strip() and not (
                is_comment(row[0]) and sum(map(bool, row)) < max(layout.width, 2)
            ):
                yield layout.skipped + reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"Near line {layout.skipped + reader.line_num}: {error}. Is a quote left open?"
        ) from error


def rows_of_text(text: str, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    return rows_of(io.StringIO(text), layout)
