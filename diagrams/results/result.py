"""The result of a run."""

import html
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from stillwave.blocks.block import Block
from stillwave.blocks.ports import Port
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import export, storage
from stillwave.diagrams.results.signal import Signal
from stillwave.solvers.checks import InputError, suggestion


class UnknownSignal(KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


def find_address(key: Port | str, blocks: Mapping[str, Block], aliases: Mapping[str, str]) -> str:
    """The output that a port stands for. Without `blocks`, as after loading, a block is known by its label."""
    if isinstance(key, Port):
        names = [name for name, block in blocks.items() if block is key.block] if blocks else [key.block.label]
        if len(names) != 1:
            raise UnknownSignal(f"The block of {key} is not exactly once in this run. Use a name like 'block.port'.")
        key = f"{names[0]}.{key.name}"
    return aliases.get(key, key)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """Recorded signals by port: `result[plant.state]` or `result["plant.state"]`. An input gives its driver's signal.

    step: the step that was used. warnings: the run's caveats. metadata: JSON-like notes that are saved with it.
    """

    _signals: Mapping[str, Signal]
    step: float
    warnings: tuple[str, ...] = ()
    metadata: dict[str, Any] = attrs.Factory(dict)
    _aliases: Mapping[str, str] = attrs.Factory(dict)
    _blocks: Mapping[str, Block] = attrs.Factory(dict)

    def __getitem__(self, port: Port | str) -> Signal:
        address = find_address(port, self._blocks, self._aliases)
        if address not in self._signals:
            raise UnknownSignal(f"No signal {address!r} was recorded. {suggestion(address, self._signals)}")
        return self._signals[address]

    def __contains__(self, port: Port | str) -> bool:
        try:
            self[port]
        except UnknownSignal:
            return False
        return True

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        return f"<Result with {', '.join(self) or 'no signals'}>"

    def _repr_html_(self) -> str:
        rows = [(name, str(signal.type), str(len(signal.time))) for name, signal in self._signals.items()]
        cells = "".join(f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
        caveats = "".join(f"<p>Warning: {html.escape(each)}</p>" for each in self.warnings)
        return f"<table><tr><th>signal</th><th>type</th><th>samples</th></tr>{cells}</table>{caveats}"

    def to_pandas(self) -> Any:
        """The scalars and vectors as a data frame over time. A field has a table of its own: `signal.to_pandas()`."""
        return export.to_pandas(self._columns())

    def to_csv(self, path: PathLike) -> None:
        """The table of `to_pandas`, with units in the header."""
        export.to_csv(self._columns(), path)

    def to_xarray(self) -> Any:
        """All signals as one dataset."""
        return export.to_xarray(list(self._signals.values()))

    def to_mat(self, path: PathLike) -> None:
        """All signals as a MATLAB file, a struct for each: plant.state becomes plant_state."""
        export.to_mat(list(self._signals.values()), path)

    def _columns(self) -> list[Signal]:
        columns = [signal for signal in self._signals.values() if signal.type.kind != "field"]
        if not columns:
            raise InputError("This result has no scalars or vectors. Export a field by itself: result[port].to_csv().")
        return columns

    def save(self, path: PathLike) -> None:
        """Write one NumPy .npz file, whole or not at all."""
        notes = {"step": self.step, "warnings": self.warnings, "metadata": self.metadata, "aliases": self._aliases}
        storage.save_signals(path, self._signals, notes)

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        with storage.opened(path, "result") as (header, arrays):
            return cls(
                signals=storage.load_signals(header, arrays),
                step=float(header["step"]),
                warnings=tuple(header["warnings"]),
                metadata=dict(header["metadata"]),
                aliases=dict(header["aliases"]),
            )
