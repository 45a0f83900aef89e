"""Tables of text, and the numbers in them, as spreadsheets save them."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from regcore.errors import InputError

_DELIMITERS = ",;\t| "
_TITLE_ROWS = 50
_INVISIBLE = " \t\n\u00a0\u200b\u202f\u3000"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    """`blanks` counts the empty cells that were cut from its end."""

    line: int
    cells: list[str]
    blanks: int = 0


@dataclass(frozen=True)
class Sheet:
    """`names` are the headings as typed, and `title` is whatever stands above them.

    `rows` can be gone through once. Each has a cell up to the last heading that is not blank.
    """

    names: list[str]
    rows: Iterator[Row]
    title: str
    delimiter: str

    @property
    def keys(self) -> list[str]:
        return [column_key(name) for name in self.names]


def column_key(name: str) -> str:
    """A heading without its case, spacing and comment sign: `Reference Landmarks` and so on."""
    return re.sub(r"[\s_-]+", "_", name.lstrip("#").strip(_INVISIBLE + '"').casefold())


def find_sheet(text: str, is_heading: Callable[[list[str]], bool]) -> Sheet | None:
    """The table under the first row whose column keys pass, with whichever delimiter gives one."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        title: list[str] = []
        try:
            for row in itertools.islice(rows, _TITLE_ROWS):
                if is_heading([column_key(cell) for cell in row.cells]):
                    names = row.cells + [""] * (row.blanks if delimiter != " " else 0)
                    return Sheet(names, _body(rows, row.cells), "\n".join(title), delimiter)
                title.append(" ".join(row.cells))
        except InputError:
            continue
    return None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip(_INVISIBLE) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells, len(raw) - len(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quotation mark left open?") from None


def _body(rows: Iterator[Row], names: list[str]) -> Iterator[Row]:
    for row in rows:
        is_comment = row.cells[0].startswith("# ") or (
            len(row.cells) == 1 and row.cells[0].startswith("#")
        )
        if row.cells != names and not is_comment:  # Joined files repeat their headings.
            yield Row(row.line, row.cells + [""] * (len(names) - len(row.cells)))


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """The mark that these numbers use for decimals, or None if `1,234` could be either."""
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and not _THOUSANDS.fullmatch(cell) and marks.count(marks[-1]) == 1:
            return marks[-1]
    if not any("," in cell for cell in cells):
        # Where semicolons part the cells, 1.200 beside 13 is how a spreadsheet groups thousands.
        return None if delimiter == ";" and len({"." in cell for cell in cells}) == 2 else "."
    return "," if delimiter == ";" else None


def parse_number(cell: str, mark: str | None = ".") -> float:
    """A finite number, whose thousands may be grouped by spaces or the other mark."""
    text = re.sub("[\u2212\u2013]", "-", cell.removeprefix("'"))
    if mark is None and re.search("[.,]", text):
        raise InputError(
            f"'{cell}' could hold decimals or thousands; save the numbers with a decimal point "
            "and ungrouped, between commas"
        )
    group = "[ '\u2019\u00a0\u202f" + (".]" if mark == "," else ",]")
    if re.match(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+(?!\d)", text):
        text = re.sub(group, "", text)
    if mark == "," and "." in text:
        raise InputError(f"'{cell}' has a decimal point, but other numbers have a decimal comma")
    try:
        value = float(text.replace(",", ".") if mark == "," else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise InputError(f"'{cell}' is not a number" if cell else "a number is missing")
    return value
