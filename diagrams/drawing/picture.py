"""Draws a layout with matplotlib. One unit of the axes is one point, so text always fits its box."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from stillwave.blocks.block import Block
from stillwave.diagrams.drawing.layout import Box, lay_out
from stillwave.diagrams.drawing.placement import port_offset
from stillwave.diagrams.style import COLOURS, plain
from stillwave.solvers.checks import InputError

MAX_BLOCKS = 100
_TITLE, _SMALL = FontProperties(size=9, weight="bold"), FontProperties(size=7.5)
_INK, _PAD = "0.15", 5.0


def draw(graph: "nx.MultiDiGraph[str]") -> Figure:
    if len(graph) > MAX_BLOCKS:
        raise InputError(f"A picture takes up to {MAX_BLOCKS} blocks, not {len(graph)}. Use subsystems, or to_dot().")
    blocks: dict[str, Block] = nx.get_node_attributes(graph, "block")
    layout = lay_out(graph, {name: _box_width(name, block) for name, block in blocks.items()})
    corners = [point for _, *ends in layout.segments for point in ends]
    corners += [
        (box.left + side * box.width, box.top + side * box.height) for box in layout.boxes.values() for side in (0, 1)
    ]
    low, high = np.min(corners or [(0, 0)], axis=0) - 10, np.max(corners or [(0, 0)], axis=0) + 10

    figure = plt.figure(figsize=tuple((high - low) / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    axes.set_axis_off()
    axes.add_collection(
        LineCollection([ends for _, *ends in layout.segments], colors=_INK, linewidths=1, capstyle="projecting")
    )
    axes.plot([x - 3 for x, _ in layout.arrows], [y for _, y in layout.arrows], ">", color=_INK, markersize=4.5)
    axes.plot([x for x, _ in layout.junctions], [y for _, y in layout.junctions], "o", color=_INK, markersize=3.5)
    for name, box in layout.boxes.items():
        _draw_block(axes, name, blocks[name], box)
    return figure


def _draw_block(axes: Axes, name: str, block: Block, box: Box) -> None:
    def write(text: str, x: float, y: float, side: str, font: FontProperties, colour: str = _INK) -> None:
        axes.text(
            box.left + x, box.top + y, plain(_line(text)), ha=side, va="center", fontproperties=font, color=colour
        )

    axes.add_patch(Rectangle(box[:2], box.width, box.height, facecolor="#F0F6FA", edgecolor=COLOURS[0], zorder=2.5))
    write(name, box.width / 2, 10, "center", _TITLE)
    write(type(block).__name__, box.width / 2, 21, "center", _SMALL, COLOURS[0])
    for index, port in enumerate(block.input_ports()):
        write(port, _PAD, port_offset(index), "left", _SMALL)
    for index, port in enumerate(block.output_ports()):
        write(port, box.width - _PAD, port_offset(index), "right", _SMALL)


def _box_width(name: str, block: Block) -> float:
    def width(text: str, font: FontProperties = _SMALL) -> float:
        return 1.08 * float(text_to_path.get_text_width_height_descent(_line(text), font, ismath=False)[0])

    ports = sum(max(map(width, side), default=0.0) for side in (block.input_ports(), block.output_ports()))
    return 2 * _PAD + max(width(name, _TITLE), width(type(block).__name__), ports + 2 * _PAD)


def _line(text: str) -> str:
    return " ".join(text.split())
