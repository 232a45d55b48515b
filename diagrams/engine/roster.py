"""A diagram's bookkeeping: what its blocks are called, and where each wire was laid."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from stillwave.blocks.block import Block
from stillwave.blocks.ports import Port
from stillwave.diagrams.engine.wiring import Wiring, owner, port_name
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import suggestion


class Roster:
    """The private half of `Diagram`. It turns the user's blocks and ports into the names and addresses of a wiring."""

    def __init__(self) -> None:
        self._wiring = Wiring()
        self._names: dict[int, str] = {}  # by the block's id
        self._numbers: dict[str, int] = {}  # the last that was given out for each label
        self._wired_at: dict[str, str] = {}  # for each wired input, the user's file and line

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._names = {id(block): name for name, block in self._wiring.blocks.items()}

    def _has(self, block: Block) -> bool:
        return id(block) in self._names

    def _add(self, name: str, block: Block) -> None:
        self._wiring.add(name, block)
        self._names[id(block)] = name

    @contextlib.contextmanager
    def _on_trial(self, blocks: Iterable[Block]) -> Iterator[None]:
        """Those of `blocks` that join the diagram here leave it again if their wire is refused."""
        newcomers = [block for block in blocks if not self._has(block)]
        numbers = dict(self._numbers)
        try:
            yield
        except WiringError:
            self._numbers = numbers
            for block in newcomers:
                if self._has(block):
                    self._wiring.remove_unwired(self._names.pop(id(block)))
            raise

    def _wire(self, source: str, target: str, place: str) -> None:
        if target in self._wiring.drivers:
            raise WiringError(
                f"Cannot connect {source} to {target}: {self._wiring.drivers[target]} already drives it (wired at "
                f"{self._wired_at[target]}). An input takes one wire; combine the signals in a block first."
            )
        self._wiring.connect(source, target)
        self._wired_at[target] = place

    def _copy_with_replacement(self, original: "Roster", old_name: str, new: Block) -> None:
        """Fill this empty diagram with the blocks and wires of `original`, with `new` in the place of one block."""
        new_name = old_name if new.name in (None, old_name) else original._free_name(new)

        def moved(address: str, new_ports: Iterable[str]) -> str:
            if owner(address) != old_name:
                return address
            if port_name(address) not in new_ports:
                raise WiringError(f"{type(new).__name__} cannot replace {old_name}: it has no port for {address}.")
            return f"{new_name}.{port_name(address)}"

        for name, block in original._wiring.blocks.items():
            if name == old_name:
                self._add(new_name, new)
            else:
                self._add(name, block)
        for target, source in original._wiring.drivers.items():
            self._wire(moved(source, new.output_ports()), moved(target, new.input_ports()), original._wired_at[target])

    def _free_name(self, block: Block) -> str:
        taken = self._wiring.blocks
        if block.name in taken:
            raise WiringError(f"The diagram already has a block named {block.name!r}. Give this one another name.")
        label = block.label
        name = label
        while name in taken:
            self._numbers[label] = self._numbers.get(label, 1) + 1
            name = f"{label}_{self._numbers[label]}"
        return name

    def _name(self, block: Block | str) -> str:
        name = block if isinstance(block, str) else self._names.get(id(block))
        if name is not None and name in self._wiring.blocks:
            return name
        label = getattr(block, "label", block)
        hint = suggestion(label, self._wiring.blocks) if name else "Pass the very block that was wired, or its name."
        raise WiringError(f"The block {label!r} is not in this diagram. {hint}")

    def _port(self, port: Port | str) -> Port:
        if isinstance(port, Port):
            return port
        if not isinstance(port, str) or "." not in port:
            raise WiringError(f"Expected a port, such as plant.state or 'plant.state'; got {port!r:.80}.")
        block = self._wiring.blocks[self._name(owner(port))]
        found: Port = block.port(port_name(port))
        return found

    def _address(self, port: Port | str) -> str:
        port = self._port(port)
        return f"{self._name(port.block)}.{port.name}"
