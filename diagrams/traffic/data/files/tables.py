"""What every source becomes, a `Table`; and how one is found in text, however that was saved."""

import codecs
import collections
import functools
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from stillwave.diagrams.files import PathLike, unicode_encoding
from stillwave.diagrams.traffic.data.files.chunks import LONGEST_LINE, endless_line, text_chunks, unpacked
from stillwave.diagrams.traffic.data.files.lines import all_numbers, is_text, split, under_groups
from stillwave.diagrams.traffic.data.files.parsing import Dialect
from stillwave.diagrams.traffic.data.spelling.cells import decimal_mark, has_digits, key
from stillwave.solvers.checks import InputError

HEADER_ROWS = 60  # within which the header must stand, comments apart
FIRST_ROWS = 50
MAX_ROWS = 50_000_000

_SAMPLE_ROWS = 2000
_MOST_COLUMNS = 100_000
_MOST_TITLES = 5000
_COMMENT = re.compile(r"^(?!#N/A|#\S*[!?]) *#[# ]*")  # and not a spreadsheet's error
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")
_SEPARATORS = ("\t", ";", ",", "|", " ")

HeaderTest = Callable[[Sequence[str]], bool]


@attrs.frozen(eq=False)
class Table:
    """`header` is None for a table of bare numbers. `chunks(wanted)` gives data frames with numbered columns.

    name: what messages call it. caption: the text around the table, a line for each row.
    first_rows: some rows below the header, as written. set_aside: what `chunks` has left out, by reason.
    directions: the format's names for the traffic toward higher positions and toward lower ones.
    """

    header: Sequence[str] | None
    width: int
    decimal: str | None
    chunks: Callable[[Collection[int]], Iterator[Any]]
    notes: tuple[str, ...] = ()
    name: str = ""
    caption: str = ""
    first_rows: Sequence[Sequence[str]] = ()
    set_aside: collections.Counter[str] = attrs.Factory(collections.Counter)
    directions: tuple[str, str] = ("increasing", "decreasing")


class Sample(NamedTuple):
    """The first lines of a text file."""

    path: PathLike
    lines: list[str]
    encoding: str
    notes: tuple[str, ...]


class Start(NamedTuple):
    """Where a table's rows begin in a text, and what they look like. `least` cells make a whole row, if it is given."""

    line: int
    separator: str
    header: Sequence[str] | None
    width: int
    least: int | None = None


def text_sample(path: PathLike) -> Sample:
    with unpacked(path) as file:
        start = file.read(LONGEST_LINE)
    encoding = unicode_encoding(start)
    notes: tuple[str, ...] = ()
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(start)  # the sample may end inside a letter
    except UnicodeDecodeError:
        if encoding == "utf-8":
            encoding = "cp1252"
        text = start.decode(encoding, errors="replace")
        notes = (f"The file is not clean Unicode and was read as {encoding}; that affects names only.",)
    if "\0" in text:
        raise unknown_format("It is neither text nor one of .xlsx, .parquet, .npy, .npz and .mat. Save it as CSV.")

    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n", maxsplit=_SAMPLE_ROWS)[:_SAMPLE_ROWS]
    if len(start) == LONGEST_LINE:
        lines.pop()  # it may be cut off
        if not lines:
            raise endless_line()
    return Sample(path, lines, encoding, notes)


def find_start(sample: Sample, is_header: HeaderTest) -> Start:
    """At the first line that some separator splits into numbers or into a header. A header may be a comment."""
    for number, line in enumerate(sample.lines[:HEADER_ROWS]):
        for separator in _likeliest_first(line):
            (cells,) = split([_COMMENT.sub("", line)], separator)
            commas_are_decimal = separator == "," and ("\t" in line or ";" in line)
            if all_numbers(cells) and not commas_are_decimal and not _COMMENT.match(line):
                width = len(cells) if cells[-1].strip() else len(cells) - 1
                return Start(number, separator, None, width)
            splits_titles = separator == " " and max(line.count(","), line.count(";")) > 1
            if len(cells) > _MOST_TITLES or splits_titles:
                continue
            header = under_groups(cells, split(sample.lines[:number][-1:], separator))
            if is_header(header):
                return Start(number + 1, separator, header, len(header))
    raise no_table(next((line for line in sample.lines if line.strip()), ""))


def text_table(sample: Sample, start: Start, *, is_matrix: bool = False) -> Table:
    if start.width > _MOST_COLUMNS:
        raise InputError(f"It has {start.width:,} columns; the limit is {_MOST_COLUMNS:,}. Split it.")
    rows = split(sample.lines[start.line :], start.separator)
    decimal = decimal_mark((cell for row in rows for cell in row), start.separator)
    dialect = Dialect(
        encoding=sample.encoding,
        separator=start.separator,
        decimal=decimal,
        skip=start.line,
        width=start.width,
        least=start.least or _usual_cells(rows, start),
        textual=frozenset(index for row in rows[:FIRST_ROWS] for index, cell in enumerate(row) if is_text(cell)),
        stamps=_columns_of_stamps(rows, start),
        is_matrix=is_matrix,
    )
    above = sample.lines[: max(start.line - (start.header is not None), 0)]
    set_aside: collections.Counter[str] = collections.Counter()
    return Table(
        start.header,
        start.width,
        decimal,
        functools.partial(text_chunks, sample.path, dialect, set_aside),
        notes=sample.notes,
        caption="\n".join(" ".join(cells).strip() for cells in split(above, start.separator)),
        first_rows=rows[:FIRST_ROWS],
        set_aside=set_aside,
    )


def derived(
    table: Table, header: Sequence[str], needs: Sequence[int], columns: Callable[[Any], Mapping[str, Any]], note: str
) -> Table:
    """A table under plain headings. `columns` makes them, by title, from a chunk of `table` with the columns `needs`.

    They are series with the chunk's index, or a part of it, or arrays as long as those. Rows with no digit in the
    first of `needs`, such as a repeated header, are left out.
    """

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        for chunk in table.chunks(needs):
            is_row = has_digits(chunk[needs[0]])
            made = columns(chunk if is_row.all() else chunk[is_row])
            yield type(chunk)({index: made[title] for index, title in enumerate(header)})

    return attrs.evolve(
        table, header=header, width=len(header), chunks=chunks, notes=(*table.notes, note), caption="", first_rows=()
    )


def places_of(table: Table) -> dict[str, int]:
    """The columns by their titles, without case, spaces or punctuation."""
    return {key(title): index for index, title in enumerate(table.header or ())}


def unknown_format(details: str) -> InputError:
    return InputError(f"This is an unknown format. {details}")


def no_table(start: str) -> InputError:
    if not start:
        return InputError("The file is empty.")
    return unknown_format(
        f"No header with a time and a measurement was found; it starts with {start[:120]!r}. Name the columns "
        'like "time (s)", "position (m)", "flow (veh/h)" and "speed (km/h)", with a "vehicle" for trajectories; '
        "or pass --column time=NAME and so on."
    )


def _likeliest_first(line: str) -> list[str]:
    """The separators. A space says little, since titles hold spaces too."""
    present = [separator for separator in _SEPARATORS if separator in line and separator != " "]
    others = [separator for separator in _SEPARATORS if separator not in present]
    return present + others


def _usual_cells(rows: Sequence[Sequence[str]], start: Start) -> int:
    """How many most rows have. Some programs leave out a last column that is empty, such as one for remarks."""
    titled = max((index + 1 for index, title in enumerate(start.header or ()) if title.strip()), default=start.width)
    counts = sorted(min(len(row), titled) for row in rows[: 4 * FIRST_ROWS] if row)
    return counts[len(counts) // 2] if counts else titled


def _columns_of_stamps(rows: Sequence[Sequence[str]], start: Start) -> frozenset[int]:
    if start.header is None:
        return frozenset()
    columns = zip(*(row[: start.width] for row in rows[:FIRST_ROWS] if row), strict=False)
    return frozenset(index for index, cells in enumerate(columns) if all(map(_ISO_STAMP.fullmatch, cells)))
