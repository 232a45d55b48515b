"""Delimited text as a stream of data frames. pandas parses a few blocks ahead, on threads."""

import collections
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any

import numpy as np

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, reading
from stillwave.solvers.checks import InputError

_BLOCK = 6_000_000  # bytes
_THREADS = 2
_LONGEST_CELL = 100  # lines; a quote that stays open for longer is a stray one


@contextlib.contextmanager
def unpacked(path: PathLike) -> Iterator[IO[bytes]]:
    """The file's bytes, through gzip if it is packed."""
    with reading(path) as file:
        packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            yield io.BufferedReader(gzip.GzipFile(fileobj=file)) if packed else file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("The packed file is cut off or damaged. Copy it again.") from None


def text_chunks(
    path: PathLike, encoding: str, separator: str, skip: int, width: int, decimal: str | None, wanted: Collection[int]
) -> Iterator[Any]:
    """The rows after the first `skip` lines, with at least the `wanted` columns and with line numbers as the index."""
    pandas = require("pandas", "data")

    def parse(block: bytes) -> Any:
        """The frame, or the number of a line in the block that has too many cells."""
        codes = np.frombuffer(block, np.uint8)
        # Where the separators add up, no line is too long, and pandas may skip the columns that are not wanted.
        even = separator != " " and np.count_nonzero(codes == ord(separator)) == (width - 1) * np.count_nonzero(
            codes == 10
        )
        try:
            frame = pandas.read_csv(
                io.BytesIO(block),
                encoding_errors="replace",
                sep=r"\s+" if separator == " " else separator,
                names=range(width + (not even)),  # one more, for a separator at the end of a line
                usecols=sorted(wanted) if even else None,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                dtype=str if decimal == "," else None,  # a point then groups thousands, and pandas would misread it
            )
        except pandas.errors.ParserError as error:
            where = re.search(r"(?:line|row) (\d+)", str(error))
            return int(where[1]) - 1 if where else 0
        if not isinstance(frame.index, pandas.RangeIndex):
            return 0
        extra = np.zeros(0) if even else frame.pop(width).notna().to_numpy()
        return int(extra.argmax()) if extra.any() else frame

    line = skip + 1
    with (
        unpacked(path) as file,
        contextlib.closing(_blocks(file, encoding, skip)) as blocks,
        ThreadPoolExecutor(_THREADS) as pool,
    ):
        ahead: collections.deque[Future[Any]] = collections.deque()
        while True:
            while len(ahead) <= _THREADS and (block := next(blocks, None)):
                ahead.append(pool.submit(parse, block))
            if not ahead:
                return
            frame = ahead.popleft().result()
            if isinstance(frame, int):
                raise InputError(
                    f"Line {line + frame} has more cells than the header, or an unclosed quote. "
                    "Put numbers that hold the separator in quotes."
                )
            frame.index += line
            line += len(frame)
            yield frame


def _blocks(file: IO[bytes], encoding: str, skip: int) -> Generator[bytes, None, None]:
    """UTF-8 in whole lines, never ending inside a quoted cell."""
    start = file.read(_BLOCK)
    file.seek(0)
    # Decoding takes as long as a fifth of the parsing, so it is left out where pandas can take the bytes as they are.
    as_is = encoding == "utf-8" and b"\n" in start and not re.search(rb"\r(?!\n)", start[:100_000].rstrip())
    with contextlib.nullcontext(file) if as_is else io.TextIOWrapper(file, encoding, errors="replace") as opened:
        source: Any = opened
        quote = b'"' if as_is else '"'
        for _ in range(skip):
            source.readline()
        while block := source.read(_BLOCK) + source.readline():
            quotes = block.count(quote) if quote in block else 0
            for _ in range(_LONGEST_CELL * (quotes % 2)):
                block += (line := source.readline())
                if (quotes := quotes + line.count(quote)) % 2 == 0:
                    break
            yield block if as_is else block.encode()
