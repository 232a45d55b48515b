"""Tables whose columns have types: a pandas frame, named arrays, and a Parquet file."""

import contextlib
from collections.abc import Collection, Iterator
from typing import Any

from stillwave.blocks.extras import require
from stillwave.diagrams.files import PathLike, reading
from stillwave.diagrams.traffic.data.files.arrays import Arrays
from stillwave.diagrams.traffic.data.files.tables import FIRST_ROWS, MAX_ROWS, Table, unknown_format
from stillwave.diagrams.traffic.data.spelling.cells import decimal_mark
from stillwave.solvers.checks import InputError

_CHUNK_ROWS = 200_000
_MOST_GROUP_BYTES = 1_000_000_000  # of the columns read from one of a Parquet file's row groups, unpacked
_UNNAMED_INDEX = "__index_level_"  # how pandas stores one in Parquet


def frame_table(frame: Any) -> Table:
    """An index that has a name, or holds times, is a column too. Rows are numbered from 0."""
    if frame.index.name is None and frame.index.dtype.kind in "mM":
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    frame = frame.reset_index(drop=True)
    header = [" ".join(map(str, title)).strip() if isinstance(title, tuple) else str(title) for title in frame.columns]

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        for first in range(0, len(frame), _CHUNK_ROWS):
            part = frame.iloc[first : first + _CHUNK_ROWS]
            yield type(part)({index: _plain(part.iloc[:, index]) for index in wanted})

    first_rows = [[str(cell) for cell in row] for row in frame.head(FIRST_ROWS).to_numpy(dtype=object).tolist()]
    decimal = decimal_mark((cell for row in first_rows for cell in row), separator="")
    return Table(header, len(header), decimal, chunks, first_rows=first_rows)


def arrays_table(arrays: Arrays) -> Table:
    """Of one array with named fields, or of the longest vectors, under their names."""
    records = [array.ravel() for array in arrays.values() if array.dtype.names]
    if len(records) == 1:
        arrays = {name: records[0][name] for name in records[0].dtype.names or ()}
    length = max(array.size for array in arrays.values())
    vectors = {name: array.ravel() for name, array in arrays.items() if array.size == length and length in array.shape}
    if len(vectors) < 2 or any(vector.dtype.kind not in "iufbUSMm" for vector in vectors.values()):
        held = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
        raise unknown_format(
            f"It holds {held}. Space-time matrices have two axes, and density, speed or flow in their own names or the "
            "file's. A table is a vector for each column, or an array with named fields."
        )
    columns = {name: vector.astype(_native(vector.dtype)) for name, vector in vectors.items()}
    return frame_table(require("pandas", "data").DataFrame(columns))


def parquet_table(path: PathLike) -> Table:
    with _parquet(path) as file:
        if file.metadata.num_rows > MAX_ROWS:
            raise InputError(f"The file has more than {MAX_ROWS:,} rows, the limit. Split it.")
        fields = list(file.schema_arrow)
    is_time = require("pyarrow", "data").types.is_temporal
    titles = {field.name: field.name for field in fields if not field.name.startswith(_UNNAMED_INDEX)}
    if "time" not in titles:
        titles |= {field.name: "time" for field in fields if field.name not in titles and is_time(field.type)}
    names = list(titles)

    def chunks(wanted: Collection[int]) -> Iterator[Any]:
        columns = [names[index] for index in wanted]
        first = 0
        with _parquet(path) as file:
            _require_small_groups(file.metadata, columns)
            for batch in file.iter_batches(_CHUNK_ROWS, columns=columns):
                made = {index: _plain(batch[names[index]].to_pandas()) for index in wanted}
                chunk = require("pandas", "data").DataFrame(made)
                chunk.index += first
                first += len(chunk)
                yield chunk

    return Table(list(titles.values()), len(names), ".", chunks, first_rows=_first_rows(path, names))


def _first_rows(path: PathLike, names: list[str]) -> list[list[str]]:
    """None of a file whose first row group is too large to unpack whole."""
    with _parquet(path) as file:
        if not file.metadata.num_rows or file.metadata.row_group(0).total_byte_size > _MOST_GROUP_BYTES:
            return []
        rows = next(file.iter_batches(FIRST_ROWS, columns=names)).to_pylist()
    return [["" if row[name] is None else str(row[name]) for name in names] for row in rows]


@contextlib.contextmanager
def _parquet(path: PathLike) -> Iterator[Any]:
    arrow = require("pyarrow", "data")
    with reading(path) as file:
        try:
            yield require("pyarrow.parquet", "data").ParquetFile(file)
        except (arrow.ArrowException, OSError) as error:
            raise InputError(f"The Parquet file is cut off or damaged ({error}). Save it again.") from None


def _require_small_groups(metadata: Any, columns: Collection[str]) -> None:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        parts = map(group.column, range(group.num_columns))
        size = sum(part.total_uncompressed_size for part in parts if part.path_in_schema.split(".")[0] in columns)
        if size > _MOST_GROUP_BYTES:
            raise InputError(
                f"A row group unpacks to over {_MOST_GROUP_BYTES / 1e9:g} GB, the limit. Save it with smaller ones."
            )


def _native(dtype: Any) -> Any:
    """pandas takes neither bytes nor another machine's byte order."""
    return str if dtype.kind == "S" else dtype.newbyteorder("=")


def _plain(column: Any) -> Any:
    """In a type that a text file could have given: categories as their values, and pandas' NA as NaN."""
    if column.dtype.name == "category":
        return column.astype(object).infer_objects()
    if column.dtype.kind in "iuf" and column.hasnans:
        return column.astype(float)
    if column.dtype.kind == "b":
        return column.astype(float)
    return column
