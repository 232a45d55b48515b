"""The result of a run."""

import html
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs

from stillwave.blocks.block import Block
from stillwave.blocks.ports import Port
from stillwave.diagrams.files import PathLike
from stillwave.diagrams.results import export, storage
from stillwave.diagrams.results.signal import Signal
from stillwave.solvers.checks import InputError, suggestion


class UnknownSignal(KeyError):
    """A KeyError whose message is shown without quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


def find_address(key: Port | str, blocks: Mapping[str, Block], aliases: Mapping[str, str]) -> str:
    """The output that a port stands for. Without `blocks`, as after loading, a block is known by its label."""
    address = f"{_name_of_owner(key, blocks)}.{key.name}" if isinstance(key, Port) else key
    return aliases.get(address, address)


def _name_of_owner(port: Port, blocks: Mapping[str, Block]) -> str:
    if not blocks:
        return port.block.label
    names = [name for name, block in blocks.items() if block is port.block]
    if len(names) != 1:
        raise UnknownSignal(f"The block of {port} is not exactly once in this run. Use a name like 'block.port'.")
    return names[0]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The signals that a run recorded, by port: `result[plant.state]` or `result["plant.state"]` is a `Signal`.

    An input gives the signal of the output that drives it, and a block inside a subsystem has a dotted name. Iterating
    gives the names of the recorded outputs, and `port in result` says whether one was recorded. In a notebook, a result
    shows itself as a table.

    Attributes:
        step: The step that was used, in s.
        warnings: The run's caveats, as texts.
        metadata: Notes that are saved with it: text, numbers, lists and dicts. A scenario's run has its tables there,
            under "scenario".

    Example:
        >>> from stillwave.blocks import Gain, Ramp
        >>> from stillwave.diagrams import Diagram, Result
        >>> gain = Gain(3.0)
        >>> diagram = Diagram()
        >>> diagram.chain(Ramp(), gain)
        >>> result = diagram.run(until=2, step=1)
        >>> list(result)
        ['ramp.output', 'gain.output']
        >>> result[gain.input].name
        'ramp.output'
        >>> result.save("run.npz")
        >>> Result.load("run.npz")["gain.output"].values.tolist()
        [0.0, 3.0, 6.0]
    """

    _signals: Mapping[str, Signal]
    step: float
    warnings: tuple[str, ...] = ()
    metadata: dict[str, Any] = attrs.Factory(dict)
    _aliases: Mapping[str, str] = attrs.Factory(dict)
    _blocks: Mapping[str, Block] = attrs.Factory(dict)

    def __getitem__(self, port: Port | str) -> Signal:
        """Look a signal up.

        Args:
            port: A port, or its name as "block.port".

        Returns:
            What it carried.

        Raises:
            KeyError: If it was not recorded.
        """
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
        rows = [_html_row("th", ["signal", "type", "samples"])]
        for name, signal in self._signals.items():
            rows.append(_html_row("td", [name, signal.type, len(signal.time)]))
        caveats = [f"<p>Warning: {html.escape(caveat)}</p>" for caveat in self.warnings]
        return "".join(["<table>", *rows, "</table>", *caveats])

    def to_pandas(self) -> Any:
        """Make one table of the scalars and vectors. It needs the extra `data`.

        A field has a table of its own, from `Signal.to_pandas`.

        Returns:
            A data frame over time, with a column for each scalar and for each channel of a vector. The
            units are in its `attrs["units"]`.

        Raises:
            InputError: If only fields were recorded.
        """
        return export.to_pandas(self._scalars_and_vectors())

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_pandas` in UTF-8, with units in the header. It needs no extra.

        Args:
            path: The file to write.
        """
        export.to_csv(self._scalars_and_vectors(), path)

    def to_xarray(self) -> Any:
        """Make one dataset of all signals, ready for `to_netcdf`. It needs the extra `xarray`.

        Returns:
            A dataset. Fields run over the dimension `frame`, and the rest over `time`; a signal NAME has
            its own `NAME.channel` and `NAME.x`. Where its channels' units differ, they are in the coordinate
            `NAME.unit`. A name that NetCDF cannot hold is changed, and kept as the attribute `long_name`.
        """
        return export.to_xarray(list(self._signals.values()))

    def to_mat(self, path: PathLike) -> None:
        """Write all signals as a MATLAB file.

        Each is a struct with `name`, `time`, `values`, `units`, `channels` and, for a field, `x`. Its name is made
        legal: plant.state becomes plant_state.

        Args:
            path: The file to write.
        """
        export.to_mat(list(self._signals.values()), path)

    def _scalars_and_vectors(self) -> list[Signal]:
        signals = [signal for signal in self._signals.values() if signal.type.kind != "field"]
        if not signals:
            raise InputError("This result has no scalars or vectors. Export a field by itself: result[port].to_csv().")
        return signals

    def save(self, path: PathLike) -> None:
        """Write everything but the blocks themselves to one NumPy .npz file, whole or not at all.

        Args:
            path: The file to write. No suffix is added to it.

        Raises:
            InputError: If it cannot be written, or `metadata` holds what JSON cannot.
        """
        notes = {"step": self.step, "warnings": self.warnings, "metadata": self.metadata, "aliases": self._aliases}
        storage.save_signals(path, self._signals, notes)

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read a result that this or an earlier version saved. Nothing in the file is unpickled or run.

        Args:
            path: The file, of up to 2 GB.

        Returns:
            The result. It has no blocks, so a port is looked up by its block's `label`.

        Raises:
            InputError: If the file is missing, damaged, too large, no result, or of a newer format.
        """
        with storage.opened(path, "result") as (header, arrays):
            return cls(
                signals=storage.load_signals(header, arrays),
                step=float(header["step"]),
                warnings=tuple(header["warnings"]),
                metadata=dict(header["metadata"]),
                aliases=dict(header["aliases"]),
            )


def _html_row(tag: str, cells: Iterable[object]) -> str:
    tagged = [f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells]
    return f"<tr>{''.join(tagged)}</tr>"
