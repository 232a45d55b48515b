"""The block diagram."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import networkx as nx
from numpy.typing import ArrayLike

from stillwave.blocks.block import Block
from stillwave.blocks.ports import InputPort, OutputPort, Port
from stillwave.blocks.signals import SignalType
from stillwave.diagrams.drawing.text import to_dot, to_mermaid
from stillwave.diagrams.engine.checkpoint import Checkpoint
from stillwave.diagrams.engine.linear.state_space import export, linearise
from stillwave.diagrams.engine.linear.trimming import trim
from stillwave.diagrams.engine.plan import Plan
from stillwave.diagrams.engine.simulation import Simulation
from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.engine.subsystem import Subsystem
from stillwave.diagrams.engine.wiring import Wiring, owner
from stillwave.diagrams.errors import WiringError
from stillwave.diagrams.results.result import Result
from stillwave.solvers.checks import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point = Mapping[Any, ArrayLike]
"""Values by block or open input, or by their names."""


class Diagram:
    """Blocks and the wires between them. It holds no state of a run, so every run gives the same result."""

    def __init__(self) -> None:
        self._wiring = Wiring()
        self._names: dict[int, str] = {}
        self._numbers: dict[str, int] = {}
        self._wired_at: dict[str, str] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._names = {id(block): name for name, block in self._wiring.blocks.items()}

    def __repr__(self) -> str:
        return f"<Diagram of {', '.join(self.blocks) or 'no blocks'}>"

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name. One without a name takes its role, numbered from the second on: gain, gain_2."""
        return MappingProxyType(self._wiring.blocks)

    @property
    def graph(self) -> "nx.MultiDiGraph[str]":
        """A networkx copy. Nodes have a `block`; edges have the ports `source` and `target`, and a `type`."""
        graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        graph.add_nodes_from((name, {"block": block}) for name, block in self.blocks.items())
        for target, source in self._wiring.drivers.items():
            (start, _, output), (end, _, port) = source.rpartition("."), target.rpartition(".")
            graph.add_edge(start, end, source=output, target=port, type=self._wiring.types[source])
        return graph

    def add(self, *blocks: Block) -> None:
        """Add blocks without wiring them. `connect` adds its blocks by itself."""
        for block in blocks:
            if not isinstance(block, Block):
                raise WiringError(f"Expected a block, such as RampMeter(); got {block!r}.")
            if id(block) not in self._names:
                self._add(self._free_name(block), block)

    def connect(self, source: OutputPort | str, target: InputPort | str) -> None:
        """Wire an output to an input. A wire that is refused leaves the diagram as it was."""
        source_port, target_port = self._port(source), self._port(target)
        if not (isinstance(source_port, OutputPort) and isinstance(target_port, InputPort)):
            sides = [
                f"{port} is an {'in' if isinstance(port, InputPort) else 'out'}put"
                for port in (source_port, target_port)
            ]
            raise WiringError(f"A wire runs from an output to an input, but {sides[0]} and {sides[1]}.")
        newcomers = [port.block for port in (source_port, target_port) if id(port.block) not in self._names]
        numbers = dict(self._numbers)
        try:
            self.add(*newcomers)
            self._wire(self._address(source_port), self._address(target_port), _caller())
        except WiringError:
            self._numbers = numbers
            for block in newcomers:
                if id(block) in self._names:
                    self._wiring.remove_unwired(self._names.pop(id(block)))
            raise

    def chain(self, *blocks: Block) -> None:
        """Wire each block to the next: ports of one name if there are such, else first output to first open input."""
        self.add(*blocks)
        for before, after in itertools.pairwise(blocks):
            outputs, inputs = list(before.output_ports()), list(after.input_ports())
            if not (outputs and inputs):
                raise WiringError(f"Cannot chain {before.label} to {after.label}: that takes an output and an input.")
            free = [port for port in inputs if self._address(after.port(port)) not in self._wiring.drivers] or inputs
            namesake = next((port for port in outputs if port in free), None)
            self.connect(before.port(namesake or outputs[0]), after.port(namesake or free[0]))

    def replace(self, old: Block | str, new: Block) -> "Diagram":
        """A new diagram with `new` on the wires of `old`. Unless it has a name of its own, it takes the old one."""
        name = self._name(old)
        if not isinstance(new, Block) or self._names.get(id(new), name) != name:
            raise WiringError(f"The replacement for {name} must be a block that is not yet in the diagram.")
        new_name = name if new.name in (None, name) else self._free_name(new)

        def moved(address: str, ports: Iterable[str]) -> str:
            block, _, port = address.rpartition(".")
            if block == name and port not in ports:
                raise WiringError(f"{type(new).__name__} cannot replace {name}: it has no port for {address}.")
            return f"{new_name}.{port}" if block == name else address

        diagram = Diagram()
        for other, block in self.blocks.items():
            diagram._add(*((new_name, new) if other == name else (other, block)))
        for target, source in self._wiring.drivers.items():
            diagram._wire(moved(source, new.output_ports()), moved(target, new.input_ports()), self._wired_at[target])
        return diagram

    def expose(
        self,
        inputs: Mapping[str, InputPort | str | Sequence[InputPort | str]],
        outputs: Mapping[str, OutputPort | str],
        name: str | None = None,
    ) -> Block:
        """This diagram, as it is now, as a block with the named ports. One input may feed several open ones."""
        groups = {port: [each] if isinstance(each, Port | str) else each for port, each in inputs.items()}
        targets = {port: [self._address(each) for each in group] for port, group in groups.items()}
        return Subsystem.of(self._wiring, targets, {port: self._address(each) for port, each in outputs.items()}, name)

    def run(
        self,
        until: float,
        *,
        step: float | None = None,
        method: str | None = None,
        tolerance: float | None = None,
        record: Iterable[Port | str] | None = None,
        frames: int | None = 1000,
        stop: Callable[[Simulation], object] | None = None,
        resume: Checkpoint | None = None,
    ) -> Result:
        """Simulate from t = 0, or from the checkpoint `resume`, to `until` seconds.

        By default, continuous states are integrated under error control, and events are located.

        step: in seconds, used exactly as given. By default, the longest that is stable and fits the periods and delays.
            Without a `tolerance` beside it, it is a fixed step of `method`.
        method: "rk4" (the default with a `step`) or "euler": fixed steps, with no error control.
        tolerance: the relative error to aim at; by default 1e-6.
        record: the ports to keep; by default, all.
        frames: about how many times to keep each field; None for every step.
        stop: ends the run at the first moment at which `stop(simulation)` is true.
        """
        with self.start(
            until, step=step, method=method, tolerance=tolerance, record=record, frames=frames, resume=resume
        ) as simulation:
            return simulation.run(stop)

    def start(
        self,
        until: float,
        *,
        step: float | None = None,
        method: str | None = None,
        tolerance: float | None = None,
        record: Iterable[Port | str] | None = None,
        frames: int | None = 1000,
        inputs: Mapping[Port | str, ArrayLike] | None = None,
        resume: Checkpoint | None = None,
    ) -> Simulation:
        """Begin a run that you step yourself. `inputs` are the open inputs that you will feed, with first values."""
        inputs = inputs or {}
        plan = Plan.of(self._wiring, {self._address(port): SignalType.of(value) for port, value in inputs.items()})
        stepping = Stepping.asked(step, method, tolerance, resume._snapshot.stepping if resume else None)
        return Simulation(plan, until, stepping, record, frames, inputs, resume)

    def to_state_space(
        self,
        inputs: Sequence[InputPort | str],
        outputs: Sequence[OutputPort | str],
        *,
        step: float | None = None,
        library: str = "scipy",
    ) -> Any:
        """A linear diagram as a state space of "scipy" or "control", from its open `inputs` to `outputs`.

        It is discrete if the blocks are sampled or stepped. Constant offsets, such as an equilibrium, are left out, and
        so are blocks that cannot affect the outputs.
        """
        if not (inputs and outputs):
            raise WiringError("A state space needs at least one input and one output.")
        plan = Plan.of(self._wiring, dict.fromkeys(map(self._address, inputs), SignalType()))
        return export(plan, [plan.address(port) for port in outputs], step, library)

    def linearise(
        self,
        inputs: Sequence[InputPort | str],
        outputs: Sequence[OutputPort | str],
        about: Point | None = None,
        *,
        time: float = 0.0,
        pade: int | None = None,
        step: float | None = None,
        library: str = "scipy",
    ) -> Any:
        """Small changes about a point, from the open `inputs` to `outputs`, as a state space of "scipy" or "control".

        about: blocks' states and open inputs' values, such as `trim` gives. Other states are as they start, and other
            inputs zero.
        time: in seconds, at which the sources are read.
        pade: the order at which a dead time is approximated, where it is no whole number of periods; by default 5.
        step: in seconds, for blocks that fire at every step.

        A diagram with sampled blocks gives a discrete model, over the period after which all its clocks meet again.

        >>> from stillwave.blocks import Ode
        >>> tank, diagram = Ode(lambda t, level, inflow: inflow - level**0.5, 1.0), Diagram()
        >>> diagram.add(tank)
        >>> diagram.linearise([tank.input], [tank.output], {tank: 4.0, tank.input: 2.0}).A.round(6)
        array([[-0.25]])
        """
        if not outputs:
            raise WiringError("A linear model needs at least one output.")
        plan, point = self._plan_about(about or {}, inputs)
        addresses = [self._address(port) for port in inputs]
        given = None if about is None else point
        return linearise(plan, addresses, [plan.address(port) for port in outputs], given, time, pade, step, library)

    def trim(
        self,
        near: Point | None = None,
        *,
        free: Sequence[InputPort | str] = (),
        targets: Mapping[Any, Any] | None = None,
        time: float = 0.0,
    ) -> dict[str, Any]:
        """An equilibrium, as each block's state and each open input's value by name. Pass it to `linearise`.

        near: states to start the search from, and the open inputs' values. Other states begin as they start.
        free: the open inputs whose values are sought too.
        targets: the values that outputs must have there. None leaves a channel free.
        time: in seconds, at which the sources are read.

        >>> from stillwave.blocks import Ode
        >>> tank, diagram = Ode(lambda t, level, inflow: inflow - level**0.5, 1.0), Diagram()
        >>> diagram.add(tank)
        >>> round(diagram.trim(free=[tank.input], targets={tank.output: 4.0})["ode.input"], 9)
        2.0
        """
        plan, point = self._plan_about(near or {}, free)
        wanted = {plan.address(port): value for port, value in (targets or {}).items()}
        return trim(plan, point, [self._address(port) for port in free], wanted, time)

    def draw(self) -> "Figure":
        """A picture of the diagram, in the symbols of Simulink.

        Signals flow to the right and feedback returns below. Under each block stand its name, its key values, and its
        period and delay. Fields are heavy wires. A block of your own shows its `caption`, or else its class name.

        A long diagram is folded into rows to fit 10 by 7.5 inches, either way up. The text never shrinks below 7
        points, so a diagram that needs more room gets a larger figure. The diagram need not be fully wired.

        Returns:
            A matplotlib figure, to show or to save with `savefig`.

        Raises:
            ValueError: If the diagram has more than 100 blocks. Group them with `expose`, or use `to_dot`.

        Example:
            >>> from stillwave.blocks import Gain, Integrator
            >>> from stillwave.diagrams import Diagram
            >>> diagram = Diagram()
            >>> diagram.chain(Gain(2.5), Integrator())
            >>> [text.get_text() for text in diagram.draw().axes[0].texts]
            ['2.5', 'gain', '1', 's', 'integrator']
        """
        from stillwave.diagrams.drawing.picture import draw

        return draw(self.graph)

    def to_mermaid(self) -> str:
        """The diagram as a Mermaid flowchart, which many Markdown viewers draw.

        Each node has the block's name, formula or caption, key values, period and delay. A wire into a sum has its
        sign, and a field is a thick arrow.

        Returns:
            The flowchart's source text.

        Example:
            >>> from stillwave.blocks import Integrator, SampleHold
            >>> from stillwave.diagrams import Diagram
            >>> diagram = Diagram()
            >>> diagram.chain(Integrator(name="tank"), SampleHold(0.5, name="gauge"))
            >>> print(diagram.to_mermaid(), end="")
            flowchart LR
                b0["tank<br>1/s"]
                b1["gauge<br>Sample and hold<br>Ts = 0.5 s"]
                b0 --> b1
        """
        return to_mermaid(self.graph)

    def to_dot(self) -> str:
        r"""The diagram in the DOT language of Graphviz, for any number of blocks.

        It says what `to_mermaid` says. Sums are circles with a sign at each arrowhead, and gains are triangles.

        Returns:
            The graph's source text. Save it as UTF-8, and draw it with `dot -Tsvg`.

        Example:
            >>> from stillwave.blocks import TransferFunction
            >>> from stillwave.diagrams import Diagram
            >>> diagram = Diagram()
            >>> diagram.add(TransferFunction([3], [2, 1], name="lag"))
            >>> print(diagram.to_dot(), end="")
            digraph {
                rankdir=LR;
                node [shape=box];
                b0 [label="lag\n3/(2s + 1)"];
            }
        """
        return to_dot(self.graph)

    def _repr_svg_(self) -> str | None:
        """What a notebook shows. With None, for too many blocks, it falls back on the plain text."""
        from stillwave.diagrams.drawing.picture import MAX_BLOCKS, to_svg

        return to_svg(self.graph) if len(self.blocks) <= MAX_BLOCKS else None

    def _plan_about(self, point: Point, inputs: Sequence[InputPort | str]) -> tuple[Plan, dict[str, Any]]:
        """A plan in which `inputs` and those of `point` are supplied; and `point` by names."""
        supplied = dict.fromkeys(map(self._address, inputs), SignalType())
        named = {}
        for key, value in point.items():
            if isinstance(key, Port) or (isinstance(key, str) and key in self._wiring.ports):
                key = self._address(key)
                supplied[key] = SignalType.of(value)
            named[key if isinstance(key, str) else self._name(key)] = value
        return Plan.of(self._wiring, supplied), named

    def _add(self, name: str, block: Block) -> None:
        self._wiring.add(name, block)
        self._names[id(block)] = name

    def _wire(self, source: str, target: str, place: str) -> None:
        if target in self._wiring.drivers:
            raise WiringError(
                f"Cannot connect {source} to {target}: {self._wiring.drivers[target]} already drives it (wired at "
                f"{self._wired_at[target]}). An input takes one wire; combine the signals in a block first."
            )
        self._wiring.connect(source, target)
        self._wired_at[target] = place

    def _free_name(self, block: Block) -> str:
        name = block.label
        if block.name in self.blocks:
            raise WiringError(f"The diagram already has a block named {name!r}. Give this one another name.")
        while name in self.blocks:
            self._numbers[block.label] = self._numbers.get(block.label, 1) + 1
            name = f"{block.label}_{self._numbers[block.label]}"
        return name

    def _name(self, block: Block | str) -> str:
        name = block if isinstance(block, str) else self._names.get(id(block))
        if name is None or name not in self.blocks:
            label = getattr(block, "label", block)
            hint = suggestion(label, self.blocks) if name else "Pass the very block that was wired, or its name."
            raise WiringError(f"The block {label!r} is not in this diagram. {hint}")
        return name

    def _port(self, port: Port | str) -> Port:
        if isinstance(port, str) and "." in port:
            found: Port = self.blocks[self._name(owner(port))].port(port.rpartition(".")[2])
            return found
        if not isinstance(port, Port):
            raise WiringError(f"Expected a port, such as plant.state or 'plant.state'; got {port!r:.80}.")
        return port

    def _address(self, port: Port | str) -> str:
        port = self._port(port)
        return f"{self._name(port.block)}.{port.name}"


def _caller() -> str:
    """The file and line from which the user called into this module."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return "an unknown place" if frame is None else f"{frame.f_code.co_filename}:{frame.f_lineno}"
