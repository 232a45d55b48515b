"""Delimited text as a stream of data frames. A few blocks are parsed ahead, on threads."""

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

from stillwave.diagrams.files import PathLike, reading
from stillwave.diagrams.traffic.data.files.parsing import Dialect, LongLineError, Parsed, parse
from stillwave.solvers.checks import InputError

LONGEST_LINE = 2_000_000  # bytes

_GZIP_MARK = b"\x1f\x8b"
_BLOCK = 6_000_000  # bytes
_THREADS = 2
_LONGEST_CELL = 100  # lines; a quote that stays open for longer is a stray one
_LINE_END_SAMPLE = 100_000  # bytes
_MOST_LINES = 100_000_000  # empty ones too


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


def endless_line() -> InputError:
    return InputError(f"A line is longer than {LONGEST_LINE / 1e6:g} MB, the limit. Is this the right file, and whole?")


def text_chunks(
    path: PathLike, dialect: Dialect, set_aside: collections.Counter[str], wanted: Collection[int]
) -> Iterator[Any]:
    """The rows, with at least the `wanted` columns and with line numbers as the index.

    Nothing tells which cell a short row lacks, so it is left out, and counted in `set_aside`.
    """
    line = dialect.skip + 1
    rows = 0
    short_rows = 0
    first_short_line = None
    with contextlib.closing(_parsed_blocks(path, dialect, sorted(wanted))) as blocks:
        try:
            for block in blocks:
                if len(block.short) and first_short_line is None:
                    first_short_line = line + block.short[0]
                short_rows += len(block.short)
                rows += len(block.frame)
                block.frame.index += line
                line += block.lines
                if line > _MOST_LINES:
                    raise InputError(f"The file has more than {_MOST_LINES:,} lines, the limit. Split it.")
                yield block.frame
        except LongLineError as error:
            raise InputError(
                f"Line {line + error.offset} has more cells than the header, or an unclosed quote. "
                "Put numbers that hold the separator in quotes."
            ) from None
    if short_rows and (short_rows > rows or dialect.is_matrix):
        raise InputError(
            f"Line {first_short_line} has fewer than {dialect.width} cells, and nothing tells which one it lacks. "
            f"Write a separator for each empty cell. Lines like it: {short_rows:,}."
        )
    set_aside["rows with too few cells"] = short_rows


def _parsed_blocks(path: PathLike, dialect: Dialect, wanted: list[int]) -> Generator[Parsed, None, None]:
    with (
        unpacked(path) as file,
        contextlib.closing(_blocks(file, dialect)) as blocks,
        ThreadPoolExecutor(_THREADS) as pool,
    ):
        ahead: collections.deque[Future[Parsed]] = collections.deque()
        while True:
            for block in itertools.islice(blocks, _THREADS + 1 - len(ahead)):
                ahead.append(pool.submit(parse, block, dialect, wanted))
            if not ahead:
                return
            yield ahead.popleft().result()


def _blocks(file: IO[bytes], dialect: Dialect) -> Generator[bytes, None, None]:
    """UTF-8 in whole lines."""
    # Decoding takes as long as a fifth of the parsing, so it is left out where the bytes can be parsed as they are.
    if dialect.encoding in ("utf-8", "utf-8-sig") and _lines_end_in_newlines(file):
        yield from _whole_rows(file, b'"', dialect.skip)
        return
    with io.TextIOWrapper(file, dialect.encoding, errors="replace") as text:
        for block in _whole_rows(text, '"', dialect.skip):
            yield block.encode()


def _lines_end_in_newlines(file: IO[bytes]) -> bool:
    """A carriage return alone does not end a line of bytes."""
    start = file.read(_LINE_END_SAMPLE)
    file.seek(0)
    return b"\n" in start and not re.search(rb"\r(?!\n)", start.rstrip())


def _whole_rows(source: IO[AnyStr], quote: AnyStr, skip: int) -> Iterator[AnyStr]:
    """Blocks that end with a line, and never inside a quoted cell."""
    for _ in range(skip):
        _rest_of_line(source)
    while block := _whole_lines(source):
        quotes = block.count(quote) if quote in block else 0  # searching is much quicker than counting
        for _ in range(_LONGEST_CELL):
            if quotes % 2 == 0 or len(block) > _BLOCK + 2 * LONGEST_LINE:
                break
            line = _rest_of_line(source)
            block += line
            quotes += line.count(quote)
        yield block


def _whole_lines(source: IO[AnyStr]) -> AnyStr:
    """A block. In a plain file its end is found first, which spares a copy."""
    if not isinstance(getattr(source, "raw", None), io.FileIO):
        return source.read(_BLOCK) + _rest_of_line(source)
    start = source.tell()
    source.seek(start + _BLOCK)
    size = _BLOCK + len(_rest_of_line(source))
    source.seek(start)
    return source.read(size)


def _rest_of_line(source: IO[AnyStr]) -> AnyStr:
    line = source.readline(LONGEST_LINE)
    if len(line) == LONGEST_LINE:
        raise endless_line()
    return line
