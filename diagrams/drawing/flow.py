"""Which wires run forward and which feed back, and which blocks belong on a feedback wire."""

import collections
from typing import NamedTuple

import attrs
import networkx as nx

from stillwave.diagrams.drawing.circuit import Circuit, End
from stillwave.diagrams.drawing.notation import MINUS
from stillwave.diagrams.drawing.symbols import Form

_MOST_RETURNS = 3  # from one block; they stack up beneath it


class Return(NamedTuple):
    """Blocks that face left on a feedback wire, in the signal's order, from the block `origin` to `destination`."""

    origin: str
    blocks: list[str]
    destination: str


@attrs.frozen
class Flow:
    """A circuit with its loops cut.

    forward: the blocks that face right, and the wires between them that do not close a loop.
    depth: for every block, the most forward wires that lead to it one after another.
    feedback: the inputs at which a loop closes.
    groups: the blocks that face right, in sets with no wire between them.
    """

    forward: "nx.DiGraph[str]"
    depth: dict[str, int]
    feedback: set[End]
    returns: list[Return]
    groups: list[list[str]]

    @classmethod
    def of(cls, circuit: Circuit) -> "Flow":
        feedback = _feedback(circuit)
        forward: nx.DiGraph[str] = nx.DiGraph()
        forward.add_nodes_from(circuit.parts)
        for target, source in circuit.drivers.items():
            if target not in feedback:
                forward.add_edge(source.block, target.block)
        depth = {name: level for level, names in enumerate(nx.topological_generations(forward)) for name in names}

        flow = cls(forward, depth, feedback, returns=[], groups=[])
        flow.returns.extend(_returns(circuit, flow))
        forward.remove_nodes_from(flow.turned)
        for group in nx.weakly_connected_components(forward):
            flow.groups.append([name for name in forward if name in group])
        return flow

    @property
    def turned(self) -> set[str]:
        """The blocks that face left."""
        return {name for path in self.returns for name in path.blocks}


def _feedback(circuit: Circuit) -> set[End]:
    """The wires that lead back to a block on the way, in a walk round each loop from its likeliest entrance."""
    wired: nx.DiGraph[str] = nx.DiGraph()
    wired.add_nodes_from(circuit.parts)
    wired.add_edges_from((source.block, target.block) for target, source in circuit.drivers.items())

    loops = nx.condensation(wired)
    loop_of = loops.graph["mapping"]
    inside = nx.DiGraph([(start, end) for start, end in wired.edges if loop_of[start] == loop_of[end]])
    entrances = [name for name in wired if name in inside]
    entrances.sort(key=lambda name: -_entrance_rank(circuit, name, loops.nodes[loop_of[name]]["members"]))
    root = ""  # no block has this name
    inside.add_node(root)
    inside.add_edges_from((root, name) for name in entrances)
    finished = {name: index for index, name in enumerate(nx.dfs_postorder_nodes(inside, root))}
    return {
        target
        for target, source in circuit.drivers.items()
        if inside.has_edge(source.block, target.block) and finished[source.block] <= finished[target.block]
    }


def _entrance_rank(circuit: Circuit, name: str, loop: set[str]) -> int:
    """2 where the loop's signal is taken from a reference, 1 where any other signal comes in, and else 0."""
    part = circuit.parts[name]
    wires = circuit.wires_into(name)
    from_loop = [port for port, source in wires.items() if source.block in loop]
    inputs = part.inputs if part.symbol.form is Form.SUM else wires  # a sum's open input awaits a signal too
    if len(from_loop) == len(inputs):
        return 0
    return 2 if any(part.symbol.signs.get(port) == MINUS for port in from_loop) else 1


def _returns(circuit: Circuit, flow: Flow) -> list[Return]:
    found = []
    count: collections.Counter[str] = collections.Counter()
    for target in circuit.drivers:
        if target not in flow.feedback:
            continue
        blocks = _return_blocks(circuit, flow, target)
        if not blocks:
            continue
        origin = _driver(circuit, blocks[0])
        columns_spanned = flow.depth[origin] - flow.depth[target.block] + 1
        if len(blocks) <= columns_spanned and count[origin] < _MOST_RETURNS:
            count[origin] += 1
            found.append(Return(origin, blocks, target.block))
    return found


def _return_blocks(circuit: Circuit, flow: Flow, target: End) -> list[str]:
    """The blocks that only serve this feedback: all since it left the main path, or else the gains at its end."""
    blocks: list[str] = []
    name = circuit.drivers[target].block
    while name != target.block and _is_link(circuit, flow, name):
        blocks.insert(0, name)
        name = _driver(circuit, name)
    if blocks and _goes_on(circuit, flow, name, blocks, target):
        return blocks
    gains: list[str] = []
    while blocks and circuit.parts[blocks[-1]].symbol.form is Form.GAIN:
        gains.insert(0, blocks.pop())
    return gains


def _is_link(circuit: Circuit, flow: Flow, name: str) -> bool:
    """Whether a block can be turned round: one forward wire leads in, and one wire out."""
    part = circuit.parts[name]
    if part.symbol.form not in (Form.BOX, Form.GAIN) or len(part.inputs) != 1 or len(part.outputs) != 1:
        return False
    return flow.forward.in_degree(name) == 1 and len(circuit.readers(name)) == 1


def _goes_on(circuit: Circuit, flow: Flow, origin: str, branch: list[str], target: End) -> bool:
    """Whether the main path runs on from `origin` beside the branch: to a dead end, or round a wider loop."""
    for name in nx.descendants(flow.forward, origin) - set(branch):
        readers = circuit.readers(name)
        if not readers or any(flow.depth[reader.block] < flow.depth[target.block] for reader in readers):
            return True
    return False


def _driver(circuit: Circuit, name: str) -> str:
    (source,) = circuit.wires_into(name).values()
    return source.block
