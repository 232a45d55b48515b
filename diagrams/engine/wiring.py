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
from stillwave.diagrams.engine.places import has_ends, require_matching_ends
from stillwave.diagrams.errors import WiringError
from stillwave.solvers.checks import InputError, suggestion

_MENDS = {
    "kind": "Pick an output of that kind, or convert it: sensors read fields, Select splits vectors, Mux builds them.",
    "coordinates": "Put a RiemannTransform or its inverse between them.",
    "quantity": "Pick an output of that quantity, or convert it with a block such as Gain(k, unit=...).",
    "size": "Give both blocks the same number of channels.",
    "channels": "Give both blocks the same channels, in the same order.",
    "unit": "Pick an output in that unit, or convert it with a block such as Gain(k, unit=...).",
    "gaps": "That input cannot handle missing values: put a HoldLast or an observer between them.",
    "grid": "Give both blocks the same grid.",
}


def owner(address: str) -> str:
    return address.rpartition(".")[0]


@attrs.define(eq=False)
class Wiring:
    """`ports` is the port-level graph: an edge for each wire, and one for each feedthrough inside a block."""

    blocks: dict[str, Block] = attrs.Factory(dict)
    drivers: dict[str, str] = attrs.Factory(dict)
    types: dict[str, SignalType] = attrs.Factory(dict)
    ports: "nx.DiGraph[str]" = attrs.Factory(nx.DiGraph)
    with_ends: tuple[str, ...] = ()  # the blocks that are built for one end of a plant

    def add(self, name: str, block: Block) -> None:
        inputs, outputs = block.input_ports(), block.output_ports()
        feedthrough = [(need, port) for port, output in outputs.items() for need in output.needs(block)]
        for need, port in feedthrough:
            if need not in inputs:
                raise WiringError(f"{name}.{port} needs {need!r}, which is no input. {suggestion(need, inputs)}")
        self.types.update(self._output_types(name, block, self.types))
        self.blocks[name] = block
        if has_ends(block):
            self.with_ends += (name,)
        self.ports.add_nodes_from(f"{name}.{port}" for port in (*inputs, *outputs))
        self.ports.add_edges_from((f"{name}.{need}", f"{name}.{port}") for need, port in feedthrough)

    def copy(self) -> "Wiring":
        return Wiring(dict(self.blocks), dict(self.drivers), dict(self.types), self.ports.copy(), self.with_ends)

    def block_graph(self) -> "nx.DiGraph[str]":
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.blocks)
        graph.add_edges_from((owner(source), owner(target)) for target, source in self.drivers.items())
        return graph

    def types_given(self, sources: Mapping[str, SignalType]) -> dict[str, SignalType]:
        """What all outputs would carry if `sources` carried these types."""
        types = {**self.types, **sources}
        self._propagate((owner(target) for source in sources for target in self.ports.successors(source)), types, {})
        return types

    def accepts(self, target: str) -> SignalType:
        name, _, port = target.rpartition(".")
        return self.blocks[name].input_ports()[port].accepts(self.blocks[name])

    def remove_unwired(self, name: str) -> None:
        block = self.blocks.pop(name)
        self.with_ends = tuple(each for each in self.with_ends if each != name)
        self.ports.remove_nodes_from(f"{name}.{port}" for port in (*block.input_ports(), *block.output_ports()))
        for port in block.output_ports():
            del self.types[f"{name}.{port}"]

    def connect(self, source: str, target: str) -> None:
        """Add a wire, or raise and leave everything as it was."""
        if nx.has_path(self.ports, target, source):
            chain = " -> ".join([*nx.shortest_path(self.ports, target, source), target])
            raise WiringError(
                f"Algebraic loop: {chain}. Each of these needs the one before it in the same instant. "
                "Put a block with memory into the loop, such as an Integrator or a DeadTime."
            )
        self.drivers[target] = source
        changed: dict[str, SignalType] = {}
        try:
            self._propagate([owner(target)], collections.ChainMap(changed, self.types), {source: target})
            require_matching_ends(self, source, target)
        except BaseException:
            del self.drivers[target]
            raise
        self.types.update(changed)
        self.ports.add_edge(source, target)

    def input_types(self, name: str, types: MutableMapping[str, SignalType]) -> dict[str, SignalType]:
        return self._input_types(name, self.blocks[name], types)

    def is_optional(self, target: str) -> bool:
        return self.blocks[owner(target)].input_ports()[target.rpartition(".")[2]].optional

    def require_closed(self) -> None:
        for target in self.ports:
            if target not in self.types and target not in self.drivers and not self.is_optional(target):
                raise WiringError(
                    f"The input {target} is open. Connect {self.accepts(target)} to it, a Constant if need be: "
                    "an open input is never read as zero."
                )

    def resolved_types(self) -> dict[str, SignalType]:
        """Every output's full type."""
        self.require_closed()
        types = dict(self.types)
        # A loop in which no block states a type is scalar. Its outputs without feedthrough are where it starts.
        for address in sorted(types, key=lambda address: (self.ports.in_degree(address) > 0, address)):
            if types[address].kind is None:
                types[address] = types[address].merged(SCALAR)
                self._propagate(map(owner, self.ports.successors(address)), types, {})
        for target, source in sorted(self.drivers.items()):
            types[source] = types[source].merged(self.accepts(target))
        for address, signal in types.items():
            if 0 in signal.shape:
                missing = "grid" if signal.size else "number of channels"
                raise WiringError(f"{address} carries {signal}, but nothing gives its {missing}. Set it on the block.")
        return types

    def _propagate(self, names: Iterable[str], types: MutableMapping[str, SignalType], new: dict[str, str]) -> None:
        queue = collections.deque(names)
        while queue:
            name = queue.popleft()
            for address, signal in self._output_types(name, self.blocks[name], types).items():
                signal = signal if signal.kind else signal.merged(SignalType(kind=types[address].kind))
                if signal != types[address]:
                    types[address] = signal
                    queue.extend(map(owner, self.ports.successors(address)))
                    if address in new:
                        queue.append(owner(new[address]))

    def _input_types(self, name: str, block: Block, types: MutableMapping[str, SignalType]) -> dict[str, SignalType]:
        inputs = {}
        for port, declared in block.input_ports().items():
            wanted, source = declared.accepts(block), self.drivers.get(f"{name}.{port}")
            given = ANY if source is None else types[source]
            if conflict := given.conflict(wanted):
                raise WiringError(
                    f"Cannot connect {source} to {name}.{port}: the first carries {given}, and the second takes "
                    f"{wanted}. {self._mend(source or '', given, wanted, conflict)}"
                )
            inputs[port] = given.merged(wanted)
        return inputs

    def _mend(self, source: str, given: SignalType, wanted: SignalType, conflict: str) -> str:
        driver = self.blocks.get(owner(source))
        if driver is not None and driver._type_mend:
            return driver._type_mend
        if given.coordinates == "physical" and wanted.quantity == "waves" and conflict != "kind":
            return "That input takes waves: put a RiemannTransform(road) between them."
        if given.quantity == "waves" and wanted.coordinates == "physical" and conflict != "kind":
            return "That input takes densities and speeds: put an InverseRiemannTransform(road) between them."
        return _MENDS[conflict]

    def _output_types(self, name: str, block: Block, types: MutableMapping[str, SignalType]) -> dict[str, SignalType]:
        inputs = self._input_types(name, block, types)
        try:
            outputs = block.output_types(inputs)
        except InputError as error:
            wires = [(self.drivers.get(f"{name}.{port}"), f"{name}.{port}") for port in inputs]
            listed = ", ".join(f"{source} to {target}" for source, target in wires if source)
            raise WiringError(f"Cannot {f'connect {listed}' if listed else f'add {name}'}: {error}") from None
        return {f"{name}.{port}": outputs[port] for port in block.output_ports()}
