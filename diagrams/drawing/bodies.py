"""The shapes of all blocks but sums: boxes, the gain's triangle, the mux's bar and the switch."""

from stillwave.diagrams.drawing.circuit import Part
from stillwave.diagrams.drawing.geometry import GRID, Box, Point, round_up
from stillwave.diagrams.drawing.icons import Icon
from stillwave.diagrams.drawing.lettering import LINE_HEIGHT, Label, Voice, on_one_line, stacked, widest, width, wrapped
from stillwave.diagrams.drawing.shape import PITCH, Ink, Pin, Plot, Shape, side_pins
from stillwave.diagrams.drawing.symbols import Fraction, Symbol

_PAD = 4.0
_SMALLEST_SIDE = 36
_ICON = Box.centred(36, 26)
_MARK = Box.centred(14, 11)
_WIDEST_BETWEEN_PORTS = 42  # wider contents stand above the ports' names
_POLYNOMIAL_LENGTH = 30  # characters a line


def triangle(part: Part) -> Shape:
    text = _text(part.symbol.text)
    height = round_up(text.box.height + max(24, text.box.width / 2), PITCH)
    # The sides close in, so only this share of the length is high enough for the text.
    usable = 1 - text.box.height / height
    length = max(height, round_up((text.box.width + _PAD) / usable, PITCH))
    base = -length / 2
    outline = (Point(base, -height / 2), Point(-base, 0), Point(base, height / 2))
    ink = Ink()
    ink.add(text, Point(base + usable * length / 2, 0))
    return Shape.named(part, outline, ink, side_pins(part.inputs, base) | side_pins(part.outputs, -base))


def bar(part: Part) -> Shape:
    body = Box.centred(_PAD, max(_SMALLEST_SIDE, PITCH * len(part.inputs)))
    pins = side_pins(part.inputs, body.left) | side_pins(part.outputs, body.right)
    return Shape.named(part, body.corners, Ink(), pins)


def switch(part: Part) -> Shape:
    """The lever rests on the upper contact, as it does while the condition in the middle holds."""
    pitch = 3 * GRID
    condition = part.symbol.text
    body = Box.centred(round_up(width(condition) + _SMALLEST_SIDE, PITCH), 3 * pitch)
    pins = side_pins(["above", "condition", "below"], body.left, pitch=pitch) | side_pins(part.outputs, body.right)
    pivot = Point(body.right - 2 * _PAD, 0)
    contact = pivot.x - pitch
    upper = (Point(body.left, -pitch), Point(contact, -pitch), pivot, Point(body.right, 0))
    lower = (Point(body.left, pitch), Point(contact, pitch), Point(contact, pitch - _PAD))
    label = Label(condition, Point(body.left + _PAD + width(condition) / 2, 0))
    return Shape.named(part, body.corners, Ink([label], [upper, lower]), pins)


def box(part: Part) -> Shape:
    contents = _contents(part.symbol)
    size = contents.box
    input_names = _port_names(part.inputs, obvious="input")
    output_names = _port_names(part.outputs, obvious="output")
    names = input_names | output_names
    inputs_width = widest(input_names.values())
    outputs_width = widest(output_names.values())
    names_width = inputs_width + outputs_width + 2 * _PAD if names else 0
    ports_height = PITCH * max(len(part.inputs), len(part.outputs))

    if names and size.width > _WIDEST_BETWEEN_PORTS:
        half_width = _side(max(size.width, names_width) + 2 * _PAD, PITCH) / 2
        contents_at = Point(0, -PITCH / 2 - _PAD / 2 - size.height / 2)
        body = Box(-half_width, contents_at.y - size.height / 2 - _PAD, half_width, ports_height - _PAD / 2)
        first_pin = 0
    else:
        body_width = _side(size.width + names_width + 2 * _PAD, PITCH)
        body = Box.centred(body_width, _side(max(size.height, ports_height) + _PAD, GRID))
        contents_at = Point((inputs_width - outputs_width) / 2, 0)
        first_pin = None

    pins = side_pins(part.inputs, body.left, first_pin) | side_pins(part.outputs, body.right, first_pin)
    ink = Ink([_port_label(text, pins[port]) for port, text in names.items()])
    ink.add(contents, contents_at)
    return Shape.named(part, body.corners, ink, pins)


def _side(needed: float, step: int) -> int:
    return max(_SMALLEST_SIDE, round_up(needed, step))


def _port_names(ports: list[str], obvious: str) -> dict[str, str]:
    """The text for each port of one side, unless it only has the obvious one."""
    if ports == [obvious]:
        return {}
    return {port: on_one_line(port) for port in ports}


def _port_label(text: str, pin: Pin) -> Label:
    inset = width(text) / 2 + _PAD - 1
    x = pin.tip.x - inset if pin.tip.x > 0 else pin.tip.x + inset
    return Label(text, Point(x, pin.tip.y), Voice.PORT)


def _contents(symbol: Symbol) -> Ink:
    if symbol.icon:
        return Ink(plots=[Plot(symbol.icon, _ICON)])
    if not symbol.fraction:
        return _text(symbol.text)
    fraction = _fraction(symbol.fraction)
    if not symbol.marks:
        return fraction
    ink = Ink()
    ink.add(fraction, Point(-(_MARK.width + _PAD) / 2, 0))
    for index, mark in enumerate(symbol.marks):
        y = (_MARK.height + _PAD) * (index - (len(symbol.marks) - 1) / 2)
        frame = _MARK.moved(Point((fraction.box.width + _PAD) / 2, y))
        ink.plots.append(Plot(Icon(mark.curves), frame))  # too small for guides
    return ink


def _text(text: str) -> Ink:
    lines = wrapped(text)
    return Ink(stacked(lines, top=-len(lines) * LINE_HEIGHT / 2))


def _fraction(fraction: Fraction) -> Ink:
    above = wrapped(fraction.numerator, _POLYNOMIAL_LENGTH)
    below = wrapped(fraction.denominator, _POLYNOMIAL_LENGTH)
    y = (len(above) - len(below)) * LINE_HEIGHT / 2
    reach = (widest(above + below) + _PAD) / 2
    labels = stacked(above, top=y - 1 - len(above) * LINE_HEIGHT) + stacked(below, top=y + 2)
    return Ink(labels, [(Point(-reach, y), Point(reach, y))])
