"""Opens what the user passed, and gives each source as a table."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data.floating_cars import floating_car_table, is_xml
from stillwave.diagrams.traffic.data.matrices import Matrices, quantity_in
from stillwave.diagrams.traffic.data.rows import Options
from stillwave.diagrams.traffic.data.tables import HeaderTest, Table, find_table
from stillwave.diagrams.traffic.data.trajectory_formats import NGSIM_TEXT_WIDTHS
from stillwave.solvers.checks import InputError

Sources: TypeAlias = PathLike | Sequence[PathLike]


class Source(NamedTuple):
    """`name` is what messages call it."""

    name: str
    table: Table


class Opened(NamedTuple):
    """Tables of rows, and space-time matrices."""

    tables: list[Source]
    matrices: Matrices | None
    notes: list[str]


def open_sources(files: Sources, options: Options, is_header: HeaderTest) -> Opened:
    if isinstance(files, str | os.PathLike):
        files = [files]
    tables = []
    matrices = None
    notes: list[str] = []
    for path in dict.fromkeys(files):
        with naming(str(path)):
            table = floating_car_table(path) if is_xml(path) else find_table(path, is_header)
            notes += table.notes
            quantity = quantity_in(path)
            if table.header is None and quantity:
                matrices = matrices or Matrices()
                matrices.add(path, table, quantity, options)
                notes.append("Read as space-time matrices.")
                continue
            if table.header is None and table.width not in NGSIM_TEXT_WIDTHS:
                raise InputError(
                    f"It has {table.width} columns of numbers and no header. Add a header; or, for a space-time "
                    "matrix, put density, speed or flow in the file's name."
                )
            tables.append(Source(str(path), table))
    return Opened(tables, matrices, notes)


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """An error gets its source's name, unless it has that already or is about a missing extra."""
    try:
        yield
    except InputError as error:
        if name in str(error) or isinstance(error, ImportError):
            raise
        raise InputError(f"{name}: {error}") from None
