"""What every layout of one diagram starts from: its circuit, its flow, and the shape of each block."""

import attrs

from stillwave.diagrams.drawing import bodies
from stillwave.diagrams.drawing.circuit import Circuit, End
from stillwave.diagrams.drawing.flow import Flow
from stillwave.diagrams.drawing.shape import Pin, Shape
from stillwave.diagrams.drawing.sums import sum_shape
from stillwave.diagrams.drawing.symbols import Form

_BODIES = {Form.BOX: bodies.box, Form.GAIN: bodies.triangle, Form.MUX: bodies.bar, Form.SWITCH: bodies.switch}


@attrs.frozen
class Scene:
    circuit: Circuit
    flow: Flow
    shapes: dict[str, Shape]

    @classmethod
    def of(cls, circuit: Circuit) -> "Scene":
        flow = Flow.of(circuit)
        return cls(circuit, flow, {name: _shape(name, circuit, flow) for name in circuit.parts})

    def pin(self, end: End) -> Pin:
        return self.shapes[end.block].pins[end.port]

    def is_on_the_right(self, end: End) -> bool:
        return self.pin(end).entry.x > 0


def _shape(name: str, circuit: Circuit, flow: Flow) -> Shape:
    part = circuit.parts[name]
    if part.symbol.form is not Form.SUM:
        shape = _BODIES[part.symbol.form](part)
        return shape.mirrored() if name in flow.turned else shape
    forward: dict[str, int] = {}
    feedback: dict[str, int] = {}
    for port, source in circuit.wires_into(name).items():
        depths = feedback if End(name, port) in flow.feedback else forward
        depths[port] = flow.depth[source.block]
    return sum_shape(part, forward, feedback)
