"""Puts blocks into columns and gives them heights, in points; y grows downward.

A wire that skips a column gets a slot of its own there, so no wire ever runs through a box.
"""

import collections
import statistics

import attrs
import networkx as nx

PITCH = 16.0  # between two ports
Net = tuple[str, str]  # the block and the output that drive it


@attrs.define
class Item:
    """A block, or with no name a wire passing through. Its pins are (net, distance from the top)."""

    name: str | None
    height: float
    entries: list[tuple[Net, float]]
    exits: list[tuple[Net, float]]
    top: float = 0.0


def port_offset(index: float) -> float:
    """From the top of a box, below its two lines of title."""
    return (index + 2.25) * PITCH


def columns(graph: "nx.MultiDiGraph[str]") -> dict[str, int]:
    """Each block's column. The wires that close a loop, seen from the sources or the first block, run backward."""
    starts = sorted(graph, key=lambda name: graph.in_degree(name) > 0)
    rooted: nx.DiGraph[str] = nx.DiGraph([*(("", name) for name in starts), *graph.edges()])
    finish = {name: index for index, name in enumerate(nx.dfs_postorder_nodes(rooted, ""))} if starts else {}
    forward: nx.DiGraph[str] = nx.DiGraph([(start, end) for start, end in graph.edges() if finish[start] > finish[end]])
    forward.add_nodes_from(graph)
    column = {name: index for index, names in enumerate(nx.topological_generations(forward)) for name in names}
    for name in graph:
        if not forward.in_degree(name) and forward.out_degree(name):
            column[name] = min(column[after] for after in forward.successors(name)) - 1
    return column


def place(graph: "nx.MultiDiGraph[str]", column: dict[str, int]) -> list[list[Item]]:
    """Each item as nearly level with what feeds it as its neighbours allow."""
    layers = _items(graph, column)
    leaving: dict[Net, float] = {}
    for layer in layers:
        wanted = {id(item): [leaving[net] - offset for net, offset in item.entries if net in leaving] for item in layer}
        layer.sort(key=lambda item: statistics.fmean([top + item.height / 2 for top in wanted[id(item)]] or [1e9]))
        taken, floor = {y: net for net, y in leaving.items()}, -1e9
        for item in layer:
            item.top = max(floor, min(wanted[id(item)], default=floor if floor > -1e9 else 0.0))
            # A pin level with another net's would put two wires on one line.
            while any(taken.get(item.top + offset, net) != net for net, offset in item.entries):
                item.top += PITCH / 2
            floor = item.top + item.height + PITCH * 0.75
        leaving = {net: item.top + offset for item in layer for net, offset in item.exits}
    return layers


def _items(graph: "nx.MultiDiGraph[str]", column: dict[str, int]) -> list[list[Item]]:
    layers: list[list[Item]] = [[] for _ in range(max(column.values(), default=-1) + 1)]
    reach: dict[Net, int] = collections.defaultdict(int)
    for name, block in nx.get_node_attributes(graph, "block").items():
        inputs, outputs = list(block.input_ports()), list(block.output_ports())
        entries = []
        for start, _, wire in graph.in_edges(name, data=True):
            net = (start, wire["source"])
            entries.append((net, port_offset(inputs.index(wire["target"]))))
            reach[net] = max(reach[net], column[name])
        exits = [((name, port), port_offset(index)) for index, port in enumerate(outputs)]
        layers[column[name]].append(Item(name, port_offset(max(len(inputs), len(outputs), 1) - 0.25), entries, exits))
    for net, last in reach.items():
        for index in range(column[net[0]] + 1, last):
            layers[index].append(Item(None, 0.0, [(net, 0.0)], [(net, 0.0)]))
    return layers
