"""Opens what the user passed, and gives each source as a table under headings that the reader knows."""

import contextlib
import os
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

import attrs

from stillwave.diagrams.files import PathLike
from stillwave.diagrams.traffic.data.files import arrays
from stillwave.diagrams.traffic.data.files.chunks import unpacked
from stillwave.diagrams.traffic.data.files.elements import is_xml, root_tag
from stillwave.diagrams.traffic.data.files.frames import arrays_table, frame_table, parquet_table
from stillwave.diagrams.traffic.data.files.matlab import mat_arrays
from stillwave.diagrams.traffic.data.files.tables import (
    HeaderTest,
    Table,
    find_start,
    no_table,
    text_sample,
    text_table,
    unknown_format,
)
from stillwave.diagrams.traffic.data.files.workbooks import workbook_table
from stillwave.diagrams.traffic.data.formats import clearinghouse, companions, highd, sumo_loops, vissim
from stillwave.diagrams.traffic.data.formats.sumo_output import xml_table
from stillwave.diagrams.traffic.data.matrices import Matrices, holds_matrices, quantity_in
from stillwave.diagrams.traffic.data.meaning.habits import is_ngsim_text
from stillwave.diagrams.traffic.data.options import Options
from stillwave.solvers.checks import InputError

_MARK_BYTES = 1000
_NOT_READ = {
    b"\x89HDF": "HDF5 or netCDF",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"\xd0\xcf\x11\xe0": "an old Office file, such as .xls",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF",
    b"ARROW1": "an Arrow or Feather file",
    b"\x80\x04": "a pickle, which can run code when it is loaded",
    b"\x80\x05": "a pickle, which can run code when it is loaded",
    b"BZh": "packed by bzip2, and only gzip is unpacked",
    b"\xfd7zXZ": "packed by xz, and only gzip is unpacked",
    b"\x28\xb5\x2f\xfd": "packed by zstd, and only gzip is unpacked",
}


class Frame(Protocol):
    """A pandas data frame."""

    def reset_index(self) -> Any: ...


Sources: TypeAlias = PathLike | Frame | Sequence[PathLike | Frame]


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
    pile = _Pile(options, is_header)
    for name, source in _named(files).items():
        with naming(name):
            pile.add(name, source)
    tables = pile.plain_tables()
    notes = [note for table in tables for note in table.notes]
    return Opened([Source(table.name, table) for table in tables], pile.matrices or None, notes)


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """An error gets its source's name, unless it has that already or is about a missing extra."""
    try:
        yield
    except InputError as error:
        if name in str(error) or isinstance(error, ImportError):
            raise
        raise InputError(f"{name}: {error}") from None


def _named(files: Any) -> dict[str, Any]:
    is_several = isinstance(files, Iterable) and not isinstance(files, str) and not hasattr(files, "shape")
    named: dict[str, Any] = {}
    for number, source in enumerate(files if is_several else [files], start=1):
        if isinstance(source, str | os.PathLike):
            named[str(source)] = source
        elif hasattr(source, "reset_index") and hasattr(source, "columns"):
            named[f"frame {number}" if is_several else "The frame"] = source
        else:
            raise InputError(f"Pass paths or pandas frames; got {type(source).__name__}. Make a TrafficData of arrays.")
    return named


@attrs.define
class _Pile:
    """The sources, sorted by their kind. Formats that have companions wait until all are known."""

    options: Options
    is_plain_header: HeaderTest
    tables: list[Table] = attrs.Factory(list)
    matrices: Matrices = attrs.Factory(Matrices)
    companion_tables: list[Table] = attrs.Factory(list)
    companion_paths: list[Path] = attrs.Factory(list)

    def add(self, name: str, source: Any) -> None:
        table = self._open(source) if isinstance(source, str | os.PathLike) else frame_table(source)
        if table is None:
            return
        table = attrs.evolve(table, name=name)
        if table.header is None:
            self._add_bare(table)
        elif not self._is_header(table.header):
            raise no_table(", ".join(table.header))
        elif companions.is_companion(table.header):
            self.companion_tables.append(table)
        else:
            self.tables.append(table)

    def plain_tables(self) -> list[Table]:
        given = [*(table.name for table in self.companion_tables), *map(str, self.companion_paths)]
        if given and not self.tables:
            raise InputError(f"{given[0]} only describes a recording or a road. Pass the data with it.")
        loops = [table for table in self.tables if sumo_loops.is_output(table.header or ())]
        plain = [self._plain(table) for table in self.tables if table not in loops]
        if loops:
            with naming(loops[0].name):
                plain.append(sumo_loops.loop_table(loops, self.companion_paths, self.options.select))
        return plain

    def _open(self, path: PathLike) -> Table | None:
        """By its first bytes. None if it is no table, and has been put where it belongs."""
        with unpacked(path) as file:
            start = file.read(_MARK_BYTES)
        if start.startswith(b"PAR1"):
            return parquet_table(path)
        if start.startswith(b"\x93NUMPY"):
            return self._from_arrays(path, arrays.npy_arrays(path))
        if start.startswith(b"MATLAB ") and b"MAT-file" in start:
            return self._from_arrays(path, mat_arrays(path))
        if start.startswith(b"PK\x03\x04"):
            return self._from_zip(path)
        for mark, what in _NOT_READ.items():
            if start.startswith(mark):
                raise unknown_format(f"It is {what}. Save the table as CSV or Parquet.")
        if not is_xml(start):
            return self._from_text(path)
        if root_tag(path) in companions.XML_ROOTS:
            self.companion_paths.append(Path(path))
            return None
        return xml_table(path)

    def _from_text(self, path: PathLike) -> Table:
        sample = text_sample(path)
        start = vissim.start_of(sample) or clearinghouse.start_of(sample, self._is_header)
        start = start or find_start(sample, self._is_header)
        return text_table(sample, start, is_matrix=start.header is None and bool(quantity_in(path)))

    def _from_zip(self, path: PathLike) -> Table | None:
        names: list[str] = []
        with contextlib.suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return self._from_arrays(path, arrays.npz_arrays(path))
        if names and "[Content_Types].xml" not in names:
            raise unknown_format("It is a zip archive, but no .xlsx workbook. Unpack it, or save the table as CSV.")
        return workbook_table(path, self._is_header, self.options.select)

    def _from_arrays(self, path: PathLike, found: arrays.Arrays) -> Table | None:
        if holds_matrices(found):
            self.matrices.add_arrays(path, found, self.options)
            return None
        return arrays_table(found)

    def _add_bare(self, table: Table) -> None:
        if clearinghouse.is_station_file(table) or (is_ngsim_text(table) and not quantity_in(table.name)):
            self.tables.append(table)
        elif quantity_in(table.name):
            self.matrices.add_table(table, self.options)
        elif table.caption.strip():
            raise no_table(table.caption.strip().splitlines()[-1])
        else:
            raise unknown_format(
                f"Nothing says what its {table.width} columns hold. Add a header; or, for a space-time matrix, put "
                "density, speed or flow in the file's name."
            )

    def _is_header(self, cells: Sequence[str]) -> bool:
        tests = (highd.is_tracks, vissim.is_record, sumo_loops.is_output, companions.is_companion, self.is_plain_header)
        return any(test(cells) for test in tests)

    def _plain(self, table: Table) -> Table:
        with naming(table.name):
            if clearinghouse.is_station_file(table):
                return clearinghouse.station_table(table, self.companion_tables, self.options.select)
            if table.header and vissim.is_record(table.header):
                return vissim.record_table(table)
            if table.header and highd.is_tracks(table.header) and not self.is_plain_header(table.header):
                return highd.tracks_table(table, self.companion_tables)
            return table
