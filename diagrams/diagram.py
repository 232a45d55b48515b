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
from stillwave.diagrams.engine.roster import Roster
from stillwave.diagrams.engine.simulation import Simulation
from stillwave.diagrams.engine.stepping import Stepping
from stillwave.diagrams.engine.subsystem import Subsystem
from stillwave.diagrams.engine.wiring import owner, port_name
from stillwave.diagrams.errors import WiringError
from stillwave.diagrams.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point = Mapping[Any, ArrayLike]
"""Values by block or open input, or by their names."""


class Diagram(Roster):
    """Blocks and the wires between them. It holds no state of a run, so every run gives the same result.

    A wrong type, a second driver and an algebraic loop are refused at the wire that makes them, and an open input when
    the diagram is run. Nothing is broadcast, summed or read as zero silently, and algebraic loops are never solved for.

    Wherever a port is asked for, its name will do, such as "plant.state". One block can serve several diagrams, and a
    diagram pickles if its blocks do.

    Example:
        An integrator in a feedback loop answers a step with :math:`1 - e^{-t}`:

        >>> from stillwave.blocks import Integrator, Step, Sum
        >>> from stillwave.diagrams import Diagram
        >>> error = Sum("+-")
        >>> loop = Diagram()
        >>> loop.chain(Step(), error, Integrator(), error)
        >>> result = loop.run(until=1, step=0.01)
        >>> round(float(result["integrator.output"].values[-1]), 6)
        0.632121
    """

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
        for name, block in self.blocks.items():
            graph.add_node(name, block=block)
        for target, source in self._wiring.drivers.items():
            signal = self._wiring.types[source]
            graph.add_edge(
                owner(source), owner(target), source=port_name(source), target=port_name(target), type=signal
            )
        return graph

    def add(self, *blocks: Block) -> None:
        """Add blocks without wiring them. `connect` and `chain` add their blocks by themselves.

        Args:
            *blocks: Any blocks. One that is in the diagram already stays as it is.

        Raises:
            WiringError: If a block's name is taken.
        """
        for block in blocks:
            if not isinstance(block, Block):
                raise WiringError(f"Expected a block, such as Gain(2); got {block!r}.")
            if not self._has(block):
                self._add(self._free_name(block), block)

    def connect(self, source: OutputPort | str, target: InputPort | str) -> None:
        """Wire an output to an input. A wire that is refused leaves the diagram as it was.

        Args:
            source: The output. It may drive any number of inputs.
            target: The input, which takes one wire.

        Raises:
            WiringError: If the types do not fit, the input has a wire already, or the wire closes an algebraic loop.

        Example:
            >>> from stillwave.blocks import Constant, Sum
            >>> from stillwave.diagrams import Diagram
            >>> difference = Sum("+-")
            >>> diagram = Diagram()
            >>> diagram.connect(Constant(5).output, difference.input1)
            >>> diagram.connect(Constant(3).output, "sum.input2")
            >>> diagram.run(until=0)[difference.output].values.tolist()
            [2.0]
        """
        source_port = self._port(source)
        target_port = self._port(target)
        if not (isinstance(source_port, OutputPort) and isinstance(target_port, InputPort)):
            raise WiringError(
                f"A wire runs from an output to an input, but {_side_of(source_port)} and {_side_of(target_port)}."
            )
        with self._on_trial([source_port.block, target_port.block]):
            self.add(source_port.block, target_port.block)
            self._wire(self._address(source_port), self._address(target_port), _caller())

    def chain(self, *blocks: Block) -> None:
        """Wire each block to the next: ports of one name if there are such, else first output to first open input.

        Args:
            *blocks: In the order in which the signal flows. Name a block again to close a loop at its next open input.

        Raises:
            WiringError: As `connect` does. The wires before the one that is refused stay.
        """
        self.add(*blocks)
        for before, after in itertools.pairwise(blocks):
            outputs = list(before.output_ports())
            inputs = list(after.input_ports())
            if not (outputs and inputs):
                raise WiringError(f"Cannot chain {before.label} to {after.label}: that takes an output and an input.")
            open_inputs = [port for port in inputs if self._wiring.is_open_input(self._address(after.port(port)))]
            candidates = open_inputs or inputs  # with none open, `connect` says what is wrong
            namesake = next((port for port in outputs if port in candidates), None)
            self.connect(before.port(namesake or outputs[0]), after.port(namesake or candidates[0]))

    def replace(self, old: Block | str, new: Block) -> "Diagram":
        """A new diagram with one block swapped for another. This one stays as it is.

        Args:
            old: The block to take out, or its name.
            new: The block to put on its wires, which needs a port of the same name for each of them. Unless it has a
                name of its own, it takes the old one.

        Returns:
            The new diagram. It shares its other blocks with this one.

        Example:
            >>> from stillwave.blocks import Constant, Gain
            >>> from stillwave.diagrams import Diagram
            >>> diagram = Diagram()
            >>> diagram.chain(Constant(2), Gain(3))
            >>> diagram.replace("gain", Gain(10)).run(until=0)["gain.output"].values.tolist()
            [20.0]
        """
        name = self._name(old)
        if not isinstance(new, Block) or (self._has(new) and self._name(new) != name):
            raise WiringError(f"The replacement for {name} must be a block that is not yet in the diagram.")
        diagram = Diagram()
        diagram._copy_with_replacement(self, name, new)
        return diagram

    def expose(
        self,
        inputs: Mapping[str, InputPort | str | Sequence[InputPort | str]],
        outputs: Mapping[str, OutputPort | str],
        name: str | None = None,
    ) -> Block:
        """This diagram, as it is now, as a block. Such subsystems nest, and keep their feedthrough port by port.

        Args:
            inputs: For each new input's name, the open input that it feeds, or several. Only optional inputs may be
                left open. Each name must be one that a Python variable could have.
            outputs: For each new output's name, the output that it shows.
            name: The block's name in a diagram; by default "subsystem".

        Returns:
            The block. A result has the signals inside it too, under names such as "process.gain.output".

        Example:
            >>> from stillwave.blocks import Constant, Gain, Integrator
            >>> from stillwave.diagrams import Diagram
            >>> inside = Diagram()
            >>> inside.chain(Gain(2), Integrator())
            >>> tank = inside.expose({"inflow": "gain.input"}, {"level": "integrator.output"}, name="tank")
            >>> diagram = Diagram()
            >>> diagram.chain(Constant(3), tank)
            >>> diagram.run(until=1, step=0.5)[tank.level].values.tolist()
            [0.0, 3.0, 6.0]
        """
        targets = {}
        for port, fed in inputs.items():
            group = [fed] if isinstance(fed, Port | str) else fed
            targets[port] = [self._address(target) for target in group]
        sources = {port: self._address(source) for port, source in outputs.items()}
        return Subsystem.of(self._wiring, targets, sources, name)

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
        r"""Simulate from t = 0, or from a checkpoint.

        The run's instants are its steps, every block's ticks, the events of sources, and the end. At each, all signals
        settle and are recorded; then the states advance. By default, continuous states are integrated between them
        under error control, and events are located. A run takes up to 50 million instants and records up to 2 GB.

        Args:
            until: The end time, in s.
            step: In s, used exactly as given. Without a `tolerance` beside it, it is a fixed step of `method`. By
                default it is the longest that the plants allow or, with no plant, about a thousandth of the run;
                shortened to resolve fast blocks, and to divide the periods and delays.
            method: "rk4" (the default with a `step`) or "euler": fixed steps, with no error control and no located
                events. A warning names a better step if this one errs by more than about 10 %.
            tolerance: The relative error to aim at, from 1e-12 to 0.1; by default 1e-6. It goes with no `method`.
            record: The ports to keep; by default, all.
            frames: About how many times to keep each field; None for every step. Scalars and vectors are kept at every
                instant and event.
            stop: A function of the `Simulation`. The run ends at the first moment at which it is true. Under error
                control that moment is located, so it is also asked about trial times.
            resume: A checkpoint to go on from. It brings its own step, and its method or tolerance.

        Returns:
            The recorded signals.

        Raises:
            WiringError: If an input is open.
            InputError: If the step is past a plant's stability limit, or the run is too large.
            SimulationError: If a block raises, or a signal is not finite. Its `result` holds the run so far.

        Example:
            A state that decays as :math:`e^{-t}` has halved at :math:`t = \ln 2`:

            >>> from stillwave.blocks import Ode
            >>> from stillwave.diagrams import Diagram
            >>> decay = Ode(lambda t, x: -x, 1.0)
            >>> diagram = Diagram()
            >>> diagram.add(decay)
            >>> result = diagram.run(until=50, stop=lambda now: now[decay.output] <= 0.5)
            >>> round(float(result[decay.output].time[-1]), 5)
            0.69315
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
        """Begin a run that you step, feed or checkpoint yourself.

        Args:
            until: The end time, in s.
            step: In s, as in `run`.
            method: "rk4" or "euler", as in `run`.
            tolerance: The relative error to aim at, as in `run`.
            record: The ports to keep; by default, all.
            frames: About how many times to keep each field; None for every step.
            inputs: The open inputs that you will feed through `Simulation.step`, with their first values: each a number
                or a flat list of numbers.
            resume: A checkpoint to go on from. The fed inputs then hold the values that they had there.

        Returns:
            The run, at its first instant. `Simulation` has an example.
        """
        inputs = inputs or {}
        supplied = {self._address(port): SignalType.of(value) for port, value in inputs.items()}
        plan = Plan.of(self._wiring, supplied)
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
        r"""The exact matrices of a linear diagram with one time base.

        .. math:: \dot x = A x + B u, \qquad y = C x + D u

        The model is discrete if the blocks are sampled or stepped. Constant offsets, such as an equilibrium, are left
        out, and so are blocks that cannot affect the outputs. It is limited to 5,000 states and inputs, or outputs.

        Args:
            inputs: The open inputs that make up :math:`u`, in order.
            outputs: The outputs that make up :math:`y`, in order. A field counts channel after channel.
            step: In s, for blocks that fire at every step; by default, the step of a run of 1 s.
            library: "scipy", or "control" for python-control, which needs the extra `control`.

        Returns:
            A `scipy.signal.StateSpace` or a `control.StateSpace`, as from `linearise`.

        Raises:
            WiringError: If the diagram is not linear and time-invariant, has several time bases, or keeps a history, as
                a dead time does. Use `linearise` for those.

        Example:
            >>> from stillwave.blocks import Gain, Integrator
            >>> from stillwave.diagrams import Diagram
            >>> diagram = Diagram()
            >>> diagram.chain(Gain(3), Integrator())
            >>> model = diagram.to_state_space(["gain.input"], ["integrator.output"])
            >>> model.A.tolist(), model.B.tolist(), model.C.tolist()
            ([[0.0]], [[3.0]], [[1.0]])
        """
        if not (inputs and outputs):
            raise WiringError("A state space needs at least one input and one output.")
        plan = Plan.of(self._wiring, {self._address(port): SignalType() for port in inputs})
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
        r"""A linear model of small changes about a point, by differences, to about seven digits.

        .. math:: \delta\dot x = A\,\delta x + B\,\delta u, \qquad \delta y = C\,\delta x + D\,\delta u

        A diagram with sampled blocks gives a discrete model, over the period after which all its clocks meet again and
        with the inputs held. A rate limit counts as a gain of one; a saturated limit, a relay or a quantiser as one of
        zero. A point right on a bend gets the mean slope, with a warning. The limit is 5,000 states and inputs.

        Args:
            inputs: The open inputs that make up :math:`u`, in order; there may be none.
            outputs: The outputs that make up :math:`y`, in order. A field counts channel after channel.
            about: The blocks' states and the open inputs' values, such as `trim` gives; its keys are blocks and ports,
                or their names. Other states are as they start, and other `inputs` zero. With None, a nonlinear diagram
                that does not start at rest gets a warning.
            time: The time at which the sources are read, in s.
            pade: The order, from 1 to 10, of the Padé approximation for a dead time. With None it is 5, and a warning
                gives its range. A dead time is exact where it is a whole number of the diagram's only period, and next
                to a sampled block.
            step: In s, for blocks that fire at every step; by default, the step of a run of 1 s.
            library: "scipy", or "control" for python-control, which needs the extra `control`.

        Returns:
            A `scipy.signal.StateSpace` or a `control.StateSpace`, with the matrices `A`, `B`, `C` and `D`. A discrete
            one has its period as `dt`, in s. The states are those of the blocks that can affect the outputs, in the
            order of the blocks' names; python-control labels them, as in "ode[0]".

        Raises:
            WiringError: If the diagram jumps at the point, or has a block whose state has no fixed size.

        Example:
            A tank with :math:`\dot h = q - \sqrt h` has its pole at :math:`-1 / (2 \sqrt h)`:

            >>> from stillwave.blocks import Ode
            >>> from stillwave.diagrams import Diagram
            >>> tank = Ode(lambda t, level, inflow: inflow - level**0.5, 1.0)
            >>> diagram = Diagram()
            >>> diagram.add(tank)
            >>> model = diagram.linearise([tank.input], [tank.output], about={tank: 4.0, tank.input: 2.0})
            >>> model.A.round(6).tolist()
            [[-0.25]]
        """
        if not outputs:
            raise WiringError("A linear model needs at least one output.")
        plan, point = self._plan_about(about or {}, inputs)
        return linearise(
            plan,
            inputs=[self._address(port) for port in inputs],
            outputs=[plan.address(port) for port in outputs],
            about=None if about is None else point,
            time=time,
            pade=pade,
            step=step,
            library=library,
        )

    def trim(
        self,
        near: Point | None = None,
        *,
        free: Sequence[InputPort | str] = (),
        targets: Mapping[Any, Any] | None = None,
        time: float = 0.0,
    ) -> dict[str, Any]:
        r"""Find an equilibrium: move the states and the `free` inputs until all rests and the `targets` are met.

        .. math:: \dot x = 0 \quad \text{or} \quad x_{k+1} = x_k, \quad y = y_\mathrm{target}

        A state on which nothing depends, such as the distance that a ship has gone, may keep moving, with a warning.

        Args:
            near: States to start the search from, and the open inputs' values; its keys are blocks and ports, or their
                names. Other states begin as they start, and other `free` inputs at zero.
            free: The open inputs whose values are sought too.
            targets: For each of some outputs, the value that it must have there. None leaves a channel free.
            time: The time at which the sources are read, in s. Give a later one for a `Step` that comes later.

        Returns:
            A dict to pass to `linearise` as `about`, with each block's state under its name, and each open input's
            value under "block.port". A value is a float, or a flat array if it has several numbers. Dead times are left
            out, since they rest at their inputs.

        Raises:
            InputError: If no equilibrium is found, or only one past an integrator's limit.

        Example:
            A tank with :math:`\dot h = q - \sqrt h` holds a level of 4 with an inflow of 2:

            >>> from stillwave.blocks import Ode
            >>> from stillwave.diagrams import Diagram
            >>> tank = Ode(lambda t, level, inflow: inflow - level**0.5, 1.0)
            >>> diagram = Diagram()
            >>> diagram.add(tank)
            >>> rest = diagram.trim(free=[tank.input], targets={tank.output: 4.0})
            >>> {name: round(value, 9) for name, value in rest.items()}
            {'ode': 4.0, 'ode.input': 2.0}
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
        supplied = {self._address(port): SignalType() for port in inputs}
        named = {}
        for key, value in point.items():
            is_a_name = isinstance(key, str)
            if isinstance(key, Port) or (is_a_name and key in self._wiring.ports):
                name = self._address(key)
                is_a_field = self._wiring.is_open_input(name) and self._wiring.accepts(name).kind == "field"
                supplied[name] = SignalType() if is_a_field else SignalType.of(value)
            else:
                name = key if is_a_name else self._name(key)
            named[name] = value
        return Plan.of(self._wiring, supplied), named


def _side_of(port: Port) -> str:
    return f"{port} is an input" if isinstance(port, InputPort) else f"{port} is an output"


def _caller() -> str:
    """The file and line from which the user called into this module."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return "an unknown place" if frame is None else f"{frame.f_code.co_filename}:{frame.f_lineno}"
