"""The roads in a network of links: the chains that the traffic follows, without their ramps."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import networkx as nx


class Turn(NamedTuple):
    """From one link into the next. `weight` says how much it is used; the next link starts `offset` m further on."""

    weight: float
    offset: float


class Route(NamedTuple):
    """`starts` has each link's start along the road in m, upstream first. `weight` is the sum of the links'."""

    starts: dict[str, float]
    weight: float

    @property
    def name(self) -> str:
        return next(iter(self.starts))


def routes(weights: Mapping[str, float], turns: Mapping[tuple[str, str], Turn]) -> list[Route]:
    """Each grows both ways from the heaviest link that is still free, by the heaviest turns.

    A chain that runs into an earlier one, or out of it, is a ramp, and is left out.
    """
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(weights)
    graph.add_edges_from(turns)

    def after(link: str) -> str | None:
        return max(graph.successors(link), key=lambda other: turns[link, other].weight, default=None)

    def before(link: str) -> str | None:
        return max(graph.predecessors(link), key=lambda other: turns[other, link].weight, default=None)

    found = []
    taken: set[str] = set()
    for seed in sorted(weights, key=lambda link: -weights[link]):
        if seed in taken:
            continue
        taken.add(seed)
        upstream = list(_followed(seed, before, taken))
        chain = [*reversed(upstream), seed, *_followed(seed, after, taken)]
        neighbours = {before(chain[0]), after(chain[-1])} - {None, *chain}
        if neighbours:
            continue
        starts = _starts(chain, turns)
        starts |= {link: start for link, start in _short_cuts(graph, starts, turns) if link not in taken}
        taken.update(starts)
        found.append(Route(starts, sum(weights.get(link, 0.0) for link in starts)))
    return found


def _followed(link: str, step: Callable[[str], str | None], taken: set[str]) -> Iterator[str]:
    """The links on from `link`, up to one that is taken. They are marked as taken."""
    following = step(link)
    while following is not None and following not in taken:
        taken.add(following)
        yield following
        following = step(following)


def _starts(chain: list[str], turns: Mapping[tuple[str, str], Turn]) -> dict[str, float]:
    starts = {chain[0]: 0.0}
    for link, following in itertools.pairwise(chain):
        starts[following] = starts[link] + turns[link, following].offset
    return starts


def _short_cuts(
    graph: "nx.DiGraph[str]", starts: Mapping[str, float], turns: Mapping[tuple[str, str], Turn]
) -> Iterator[tuple[str, float]]:
    """The links that lead from the chain straight back into it: junctions that most vehicles cross between samples."""
    for link in starts:
        for other in graph.successors(link):
            if other not in starts and not starts.keys().isdisjoint(graph.successors(other)):
                yield other, starts[link] + turns[link, other].offset
