"""Named blocks, their wires, and the checks that each new wire must pass.

A port's address is "block.port". Types flow along the wires as far as they are known, so a mistake shows at the
wire that completes it.
"""

import collections
from collections.abc import Iterable, Mapping, MutableMapping

import attrs
import networkx as nx

from stillwave.blocks.block import Block
from stillwave.blocks.signals import ANY, SCALAR, SignalType
from stillwave.diagrams.engine.mends import mend_for
from stillwave.diagrams.engine.places import has_ends, require_matching_ends
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import InputError, suggestion


def owner(address: str) -> str:
    """The name of the block that a port belongs to."""
    return address.rpartition(".")[0]


def port_name(address: str) -> str:
    return address.rpartition(".")[2]


@attrs.define(eq=False)
class Wiring:
    """The blocks by name, and what is known of their ports by address.

    drivers: the output behind each wired input.
    types: what each output carries, as far as is known.
    ports: the port-level graph, with an edge for each wire and one for each feedthrough inside a block.
    with_ends: the blocks that are built for one end of a plant.
    """

    blocks: dict[str, Block] = attrs.Factory(dict)
    drivers: dict[str, str] = attrs.Factory(dict)
    types: dict[str, SignalType] = attrs.Factory(dict)
    ports: "nx.DiGraph[str]" = attrs.Factory(nx.DiGraph)
    with_ends: tuple[str, ...] = ()

    def copy(self) -> "Wiring":
        return Wiring(dict(self.blocks), dict(self.drivers), dict(self.types), self.ports.copy(), self.with_ends)

    def add(self, name: str, block: Block) -> None:
        inputs = block.input_ports()
        outputs = block.output_ports()
        feedthrough = []
        for port, output in outputs.items():
            for need in output.needs(block):
                if need not in inputs:
                    raise WiringError(f"{name}.{port} needs {need!r}, which is no input. {suggestion(need, inputs)}")
                feedthrough.append((f"{name}.{need}", f"{name}.{port}"))
        self.types.update(self._output_types(name, block, self.types))
        self.blocks[name] = block
        if has_ends(block):
            self.with_ends += (name,)
        self.ports.add_nodes_from(f"{name}.{port}" for port in (*inputs, *outputs))
        self.ports.add_edges_from(feedthrough)

    def remove_unwired(self, name: str) -> None:
        block = self.blocks.pop(name)
        self.with_ends = tuple(each for each in self.with_ends if each != name)
        self.ports.remove_nodes_from(f"{name}.{port}" for port in (*block.input_ports(), *block.output_ports()))
        for port in block.output_ports():
            del self.types[f"{name}.{port}"]

    def connect(self, source: str, target: str) -> None:
        """Add a wire, or raise and leave everything as it was."""
        self._refuse_an_algebraic_loop(source, target)
        self.drivers[target] = source
        changed: dict[str, SignalType] = {}
        try:
            self._propagate([owner(target)], collections.ChainMap(changed, self.types), new_wires={source: target})
            require_matching_ends(self, source, target)
        except BaseException:
            del self.drivers[target]
            raise
        self.types.update(changed)
        self.ports.add_edge(source, target)

    def block_graph(self) -> "nx.DiGraph[str]":
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.blocks)
        graph.add_edges_from((owner(source), owner(target)) for target, source in self.drivers.items())
        return graph

    def is_open_input(self, address: str) -> bool:
        is_output = address in self.types
        return not is_output and address not in self.drivers

    def is_optional(self, target: str) -> bool:
        return self.blocks[owner(target)].input_ports()[port_name(target)].optional

    def accepts(self, target: str) -> SignalType:
        block = self.blocks[owner(target)]
        return block.input_ports()[port_name(target)].accepts(block)

    def require_closed(self) -> None:
        for address in self.ports:
            if self.is_open_input(address) and not self.is_optional(address):
                raise WiringError(
                    f"The input {address} is open. Connect {self.accepts(address)} to it, a Constant if need be: "
                    "an open input is never read as zero."
                )

    def input_types(self, name: str, types: Mapping[str, SignalType]) -> dict[str, SignalType]:
        """What a block's inputs carry, when the outputs carry `types`."""
        return self._input_types(name, self.blocks[name], types)

    def types_given(self, sources: Mapping[str, SignalType]) -> dict[str, SignalType]:
        """What all outputs would carry if `sources` carried these types."""
        types = {**self.types, **sources}
        readers = [name for source in sources for name in self._readers(source)]
        self._propagate(readers, types, new_wires={})
        return types

    def resolved_types(self) -> dict[str, SignalType]:
        """Every output's full type."""
        self.require_closed()
        types = dict(self.types)
        self._make_untyped_loops_scalar(types)
        for target, source in sorted(self.drivers.items()):
            types[source] = types[source].merged(self.accepts(target))
        for address, signal in types.items():
            if 0 in signal.shape:
                missing = "grid" if signal.size else "number of channels"
                raise WiringError(f"{address} carries {signal}, but nothing gives its {missing}. Set it on the block.")
        return types

    def _refuse_an_algebraic_loop(self, source: str, target: str) -> None:
        if nx.has_path(self.ports, target, source):
            chain = " -> ".join([*nx.shortest_path(self.ports, target, source), target])
            raise WiringError(
                f"Algebraic loop: {chain}. Each of these needs the one before it in the same instant. "
                "Put a block with memory into the loop, such as an Integrator or a DeadTime."
            )

    def _readers(self, source: str) -> Iterable[str]:
        return map(owner, self.ports.successors(source))

    def _make_untyped_loops_scalar(self, types: dict[str, SignalType]) -> None:
        """A loop in which no block states a type starts at its outputs without feedthrough, so those go first."""

        def has_feedthrough(address: str) -> bool:
            return bool(self.ports.in_degree(address))

        for address in sorted(sorted(types), key=has_feedthrough):
            if types[address].kind is None:
                types[address] = types[address].merged(SCALAR)
                self._propagate(self._readers(address), types, new_wires={})

    def _propagate(
        self, names: Iterable[str], types: MutableMapping[str, SignalType], new_wires: Mapping[str, str]
    ) -> None:
        """Work out the output types of these blocks again, and then of all that a change reaches.

        new_wires: from source to target, those that the graph does not have yet.
        """
        queue = collections.deque(names)
        while queue:
            name = queue.popleft()
            for address, signal in self._output_types(name, self.blocks[name], types).items():
                if signal.kind is None:  # a kind that is known stays known
                    signal = signal.merged(SignalType(kind=types[address].kind))
                if signal == types[address]:
                    continue
                types[address] = signal
                queue.extend(self._readers(address))
                if address in new_wires:
                    queue.append(owner(new_wires[address]))

    def _input_types(self, name: str, block: Block, types: Mapping[str, SignalType]) -> dict[str, SignalType]:
        inputs = {}
        for port, declared in block.input_ports().items():
            wanted = declared.accepts(block)
            source = self.drivers.get(f"{name}.{port}")
            if source is None:
                inputs[port] = ANY.merged(wanted)
                continue
            given = types[source]
            if conflict := given.conflict(wanted):
                mend = mend_for(self.blocks.get(owner(source)), given, wanted, conflict)
                raise WiringError(
                    f"Cannot connect {source} to {name}.{port}: the first carries {given}, and the second takes "
                    f"{wanted}. {mend}"
                )
            inputs[port] = given.merged(wanted)
        return inputs

    def _output_types(self, name: str, block: Block, types: Mapping[str, SignalType]) -> dict[str, SignalType]:
        inputs = self._input_types(name, block, types)
        try:
            outputs = block.output_types(inputs)
        except InputError as error:
            targets = [f"{name}.{port}" for port in inputs]
            wires = [f"{self.drivers[target]} to {target}" for target in targets if target in self.drivers]
            attempt = f"connect {', '.join(wires)}" if wires else f"add {name}"
            raise WiringError(f"Cannot {attempt}: {error}") from None
        return {f"{name}.{port}": outputs[port] for port in block.output_ports()}
