"""Mermaid and DOT. Names appear only inside escaped labels, never as identifiers."""

import re

import networkx as nx


def to_mermaid(graph: "nx.MultiDiGraph[str]") -> str:
    def quoted(text: str) -> str:
        return '"' + re.sub(r"[^\w ]|(?<![^\W_])_|_(?![^\W_])", lambda match: f"#{ord(match[0])};", text) + '"'

    nodes, edges = _parts(graph)
    lines = [f"    {node}[{quoted(name)}]" for node, name in nodes]
    lines += [f"    {start} -->|{quoted(label)}| {end}" for start, end, label in edges]
    return "\n".join(["flowchart LR", *lines, ""])


def to_dot(graph: "nx.MultiDiGraph[str]") -> str:
    def quoted(text: str) -> str:
        return '"' + re.sub(r'["\\]', r"\\\g<0>", text).replace("&", "&amp;").replace("\n", r"\n") + '"'

    nodes, edges = _parts(graph)
    lines = [f"    {node} [label={quoted(name)}];" for node, name in nodes]
    lines += [f"    {start} -> {end} [label={quoted(label)}];" for start, end, label in edges]
    return "\n".join(["digraph {", "    rankdir=LR;", "    node [shape=box];", *lines, "}", ""])


def _parts(graph: "nx.MultiDiGraph[str]") -> tuple[list[tuple[str, str]], list[tuple[str, str, str]]]:
    nodes = {name: f"b{index}" for index, name in enumerate(graph)}
    edges = [
        (nodes[start], nodes[end], " to ".join(dict.fromkeys([wire["source"], wire["target"]])))
        for start, end, wire in graph.edges(data=True)
    ]
    return [(node, name) for name, node in nodes.items()], edges
