"""Delimited text as a stream of data frames. pandas parses a few blocks ahead, on threads."""

import collections
import contextlib
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, AnyStr

import attrs
import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, reading
from stillwave.solvers.checks import InputError

_GZIP_MARK = b"\x1f\x8b"
_BLOCK = 6_000_000  # bytes
_THREADS = 2
_LONGEST_CELL = 100  # lines; a quote that stays open for longer is a stray one
_LINE_END_SAMPLE = 100_000  # bytes


@attrs.frozen(kw_only=True)
class Dialect:
    """How a text file is written. `skip` lines stand before the first row, which has `width` cells."""

    encoding: str
    separator: str
    decimal: str | None
    skip: int
    width: int


class _LongLineError(Exception):
    """The line at `offset` in a block has too many cells."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


@contextlib.contextmanager
def unpacked(path: PathLike) -> Iterator[IO[bytes]]:
    """The file's bytes, through gzip if it is packed."""
    with reading(path) as file:
        is_packed = file.read(len(_GZIP_MARK)) == _GZIP_MARK
        file.seek(0)
        try:
            yield io.BufferedReader(gzip.GzipFile(fileobj=file)) if is_packed else file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("The packed file is cut off or damaged. Copy it again.") from None


def text_chunks(path: PathLike, dialect: Dialect, wanted: Collection[int]) -> Iterator[Any]:
    """The rows, with at least the `wanted` columns and with line numbers as the index."""
    pandas = require("pandas", "data")
    line = dialect.skip + 1
    with (
        unpacked(path) as file,
        contextlib.closing(_blocks(file, dialect)) as blocks,
        ThreadPoolExecutor(_THREADS) as pool,
    ):
        ahead: collections.deque[Future[Any]] = collections.deque()
        while True:
            for block in itertools.islice(blocks, _THREADS + 1 - len(ahead)):
                ahead.append(pool.submit(_parse, pandas, block, dialect, wanted))
            if not ahead:
                return
            try:
                frame = ahead.popleft().result()
            except _LongLineError as error:
                raise InputError(
                    f"Line {line + error.offset} has more cells than the header, or an unclosed quote. "
                    "Put numbers that hold the separator in quotes."
                ) from None
            frame.index += line
            line += len(frame)
            yield frame


def _parse(pandas: Any, block: bytes, dialect: Dialect, wanted: Collection[int]) -> Any:
    # Where the separators add up, no line is too long, and pandas may skip the columns that are not wanted.
    if _separators_add_up(block, dialect):
        return _read_csv(pandas, block, dialect, dialect.width, sorted(wanted))
    # Otherwise a spare column takes what follows a separator at the end of a line, which must be nothing.
    frame = _read_csv(pandas, block, dialect, dialect.width + 1, None)
    overflows = frame.pop(dialect.width).notna().to_numpy()
    if overflows.any():
        raise _LongLineError(int(overflows.argmax()))
    return frame


def _separators_add_up(block: bytes, dialect: Dialect) -> bool:
    if dialect.separator == " ":
        return False
    codes = np.frombuffer(block, np.uint8)
    separators = np.count_nonzero(codes == ord(dialect.separator))
    lines = np.count_nonzero(codes == ord("\n"))
    return bool(separators == (dialect.width - 1) * lines)


def _read_csv(pandas: Any, block: bytes, dialect: Dialect, width: int, wanted: list[int] | None) -> Any:
    try:
        frame = pandas.read_csv(
            io.BytesIO(block),
            encoding_errors="replace",
            sep=r"\s+" if dialect.separator == " " else dialect.separator,
            names=range(width),
            usecols=wanted,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            dtype=str if dialect.decimal == "," else None,  # a point then groups thousands, and pandas would misread it
        )
    except pandas.errors.ParserError as error:
        where = re.search(r"(?:line|row) (?P<number>\d+)", str(error))
        raise _LongLineError(int(where["number"]) - 1 if where else 0) from None
    if not isinstance(frame.index, pandas.RangeIndex):  # pandas makes an index of a first line's surplus cells
        raise _LongLineError(0)
    return frame


def _blocks(file: IO[bytes], dialect: Dialect) -> Generator[bytes, None, None]:
    """UTF-8 in whole lines."""
    # Decoding takes as long as a fifth of the parsing, so it is left out where pandas can take the bytes as they are.
    if dialect.encoding == "utf-8" and _lines_end_in_newlines(file):
        yield from _whole_rows(file, b'"', dialect.skip)
        return
    with io.TextIOWrapper(file, dialect.encoding, errors="replace") as text:
        for block in _whole_rows(text, '"', dialect.skip):
            yield block.encode()


def _lines_end_in_newlines(file: IO[bytes]) -> bool:
    """A carriage return alone does not end a line of bytes."""
    start = file.read(_BLOCK)
    file.seek(0)
    has_lone_return = re.search(rb"\r(?!\n)", start[:_LINE_END_SAMPLE].rstrip())
    return b"\n" in start and not has_lone_return


def _whole_rows(source: IO[AnyStr], quote: AnyStr, skip: int) -> Iterator[AnyStr]:
    """Blocks that end with a line, and never inside a quoted cell."""
    for _ in range(skip):
        source.readline()
    while block := source.read(_BLOCK) + source.readline():
        quotes = block.count(quote) if quote in block else 0  # searching is much quicker than counting
        for _ in range(_LONGEST_CELL):
            if quotes % 2 == 0:
                break
            line = source.readline()
            block += line
            quotes += line.count(quote)
        yield block
