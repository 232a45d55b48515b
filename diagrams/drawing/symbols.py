"""What a drawing says of each kind of block, be it a picture or text. A subclass gets its parent's symbol."""

import enum
import functools
from typing import NamedTuple

import attrs
import numpy as np

from stillwave.blocks.block import Block
from stillwave.blocks.standard.algebra import Function, Gain, Sum
from stillwave.blocks.standard.continuous import PID, Ode
from stillwave.blocks.standard.discontinuities import DeadZone, Quantiser, Relay, Saturation
from stillwave.blocks.standard.integrator import Integrator
from stillwave.blocks.standard.linear import StateSpace, TransferFunction
from stillwave.blocks.standard.memory import DeadTime, HoldLast, RateLimit, SampleHold
from stillwave.blocks.standard.routing import Mux, Select, Switch
from stillwave.blocks.standard.sources import Constant, Noise, Ramp, Sine, Step, Table
from stillwave.diagrams.drawing import icons
from stillwave.diagrams.drawing.icons import Icon
from stillwave.diagrams.drawing.notation import MINUS, TIMES, amount, counted, limits, number, polynomial, seconds

_LONGEST_POLYNOMIAL = 80  # characters


class Form(enum.Enum):
    BOX = enum.auto()
    GAIN = enum.auto()
    SUM = enum.auto()
    MUX = enum.auto()
    SWITCH = enum.auto()


class Fraction(NamedTuple):
    numerator: str
    denominator: str


@attrs.frozen
class Symbol:
    """One block as a reader should see it.

    text: what stands inside. A picture shows the `fraction` or the `icon` in its place, if there is one.
    marks: small icons beside the fraction.
    values: the key parameters, a line each.
    signs: for a sum, the sign of each input.
    """

    text: str = ""
    values: list[str] = attrs.Factory(list)
    form: Form = Form.BOX
    fraction: Fraction | None = None
    icon: Icon | None = None
    marks: list[Icon] = attrs.Factory(list)
    signs: dict[str, str] = attrs.Factory(dict)


def symbol_of(block: Block) -> Symbol:
    symbol = _standard_symbol(block)
    if not _has_its_usual_ports(block, symbol):
        symbol = Symbol(type(block).__name__, [symbol.text] if symbol.form is Form.GAIN else symbol.values)
    caption = block.caption
    if not (isinstance(caption, str) and caption.strip()):
        return symbol
    if symbol.form in (Form.BOX, Form.GAIN):
        return Symbol(caption, symbol.values, symbol.form)
    return attrs.evolve(symbol, values=[caption, *symbol.values])  # there is no room inside


def _has_its_usual_ports(block: Block, symbol: Symbol) -> bool:
    """A subclass may add ports, for which only a box has room."""
    if symbol.form is Form.BOX:
        return True
    inputs = set(block.input_ports())
    usual = {Form.GAIN: {"input"}, Form.SUM: set(symbol.signs), Form.SWITCH: {"above", "below", "condition"}}
    return inputs == usual.get(symbol.form, inputs) and list(block.output_ports()) == ["output"]


@functools.singledispatch
def _standard_symbol(block: Block) -> Symbol:
    return Symbol(type(block).__name__)


@_standard_symbol.register
def _sum(block: Sum) -> Symbol:
    signs = {f"input{index}": sign.replace("-", MINUS) for index, sign in enumerate(block.signs, start=1)}
    return Symbol("Σ", form=Form.SUM, signs=signs)


@_standard_symbol.register
def _gain(block: Gain) -> Symbol:
    if not np.ndim(block.gain):
        return Symbol(amount(block.gain), form=Form.GAIN)
    rows, columns = np.shape(block.gain)
    return Symbol("K", [f"{rows}{TIMES}{columns} matrix"], Form.GAIN)


@_standard_symbol.register
def _function(block: Function) -> Symbol:
    own_name = getattr(block.function, "__name__", "")
    name = own_name if own_name.isidentifier() else "f"
    arguments = list(block.input_ports())
    if arguments == ["input"]:
        return Symbol(f"{name}(u)")
    return Symbol(f"{name}({', '.join(arguments) or 't'})")


@_standard_symbol.register
def _transfer_function(block: TransferFunction) -> Symbol:
    variable = "z" if block.period else "s"
    fraction = Fraction(polynomial(block.numerator, variable), polynomial(block.denominator, variable))
    if max(map(len, fraction)) <= _LONGEST_POLYNOMIAL:
        return Symbol(fraction=fraction)
    order = len(block.denominator) - 1
    return Symbol(values=[f"order {order}"], fraction=Fraction(f"num({variable})", f"den({variable})"))


@_standard_symbol.register
def _state_space(block: StateSpace) -> Symbol:
    change = "x⁺" if block.period else "ẋ"
    return Symbol(f"{change} = Ax + Bu\ny = Cx + Du", [counted(len(block.a), "state")])


@_standard_symbol.register
def _integrator(block: Integrator) -> Symbol:
    values = limits(block.low, block.high)
    marks = []
    if values:
        marks.append(icons.saturation(block.low is not None, block.high is not None))
    if block.resettable:
        marks.append(icons.RESET)
        values.append("with reset")
    if block.initial is not None and np.any(block.initial):
        values.append(f"x₀ = {amount(block.initial)}")
    return Symbol(values=values, fraction=Fraction("1", "s"), marks=marks)


@_standard_symbol.register
def _pid(block: PID) -> Symbol:
    gains = {"P": block.kp, "I": block.ki, "D": block.kd}
    terms = [term for term, gain in gains.items() if gain]
    values = [f"k{term.lower()} = {number(gains[term])}" for term in terms]
    return Symbol(f"{''.join(terms) or 'PID'}(s)", values + limits(block.low, block.high))


@_standard_symbol.register
def _ode(block: Ode) -> Symbol:
    values = [counted(np.size(block.initial), "state")]
    if block.reset is not None:
        values.append("with reset")
    return Symbol("ẋ = f(t, x, u)", values)


@_standard_symbol.register
def _saturation(block: Saturation) -> Symbol:
    icon = icons.saturation(block.low is not None, block.high is not None)
    return Symbol("Saturation", limits(block.low, block.high), icon=icon)


@_standard_symbol.register
def _dead_zone(block: DeadZone) -> Symbol:
    return Symbol("Dead zone", limits(block.low, block.high), icon=icons.DEAD_ZONE)


@_standard_symbol.register
def _quantiser(block: Quantiser) -> Symbol:
    return Symbol("Quantiser", [f"steps of {number(block.interval)}"], icon=icons.QUANTISER)


@_standard_symbol.register
def _relay(block: Relay) -> Symbol:
    has_hysteresis = block.low < block.high
    values = [
        f"{amount(block.on, block.unit)} if u ≥ {number(block.high)}",
        f"{amount(block.off, block.unit)} if u {'≤' if has_hysteresis else '<'} {number(block.low)}",
    ]
    return Symbol("Relay", values, icon=icons.relay(has_hysteresis, falls=block.on < block.off))


@_standard_symbol.register
def _rate_limit(block: RateLimit) -> Symbol:
    return Symbol("Rate limit", [f"±{number(block.rate)} per s"], icon=icons.RATE_LIMIT)


@_standard_symbol.register
def _dead_time(block: DeadTime) -> Symbol:
    return Symbol("Dead time", icon=icons.DEAD_TIME)


@_standard_symbol.register
def _sample_hold(block: SampleHold) -> Symbol:
    return Symbol("Sample and hold", icon=icons.SAMPLE_HOLD)


@_standard_symbol.register
def _hold_last(block: HoldLast) -> Symbol:
    return Symbol("Hold last", icon=icons.HOLD_LAST)


@_standard_symbol.register
def _mux(block: Mux) -> Symbol:
    return Symbol("Mux", form=Form.MUX)


@_standard_symbol.register
def _select(block: Select) -> Symbol:
    picks = block.channels if isinstance(block.channels, tuple) else (block.channels,)
    return Symbol(f"u[{', '.join(map(str, picks))}]")


@_standard_symbol.register
def _switch(block: Switch) -> Symbol:
    return Symbol(f"≥ {number(block.threshold)}", form=Form.SWITCH)


@_standard_symbol.register
def _constant(block: Constant) -> Symbol:
    return Symbol("Constant", [amount(block.value, block.unit)], icon=icons.CONSTANT)


@_standard_symbol.register
def _step(block: Step) -> Symbol:
    values = [f"{amount(block.value, block.unit)} at {seconds(block.at)}"]
    if block.duration:
        values.append(f"for {seconds(block.duration)}")
    icon = icons.step(falls=bool(np.max(block.value) < 0), returns=bool(block.duration))
    return Symbol("Step", values, icon=icon)


@_standard_symbol.register
def _ramp(block: Ramp) -> Symbol:
    values = [f"{amount(block.slope, block.unit)} per s"]
    if block.at:
        values.append(f"from {seconds(block.at)}")
    return Symbol("Ramp", values, icon=icons.ramp(falls=bool(np.max(block.slope) < 0)))


@_standard_symbol.register
def _sine(block: Sine) -> Symbol:
    values = [f"amplitude {amount(block.amplitude, block.unit)}", amount(block.frequency, "Hz")]
    if block.phase:
        values.append(f"phase {amount(block.phase, 'rad')}")
    return Symbol("Sine", values, icon=icons.SINE)


@_standard_symbol.register
def _noise(block: Noise) -> Symbol:
    return Symbol("Noise", [f"\N{GREEK SMALL LETTER SIGMA} = {amount(block.spread, block.unit)}"], icon=icons.NOISE)


@_standard_symbol.register
def _table(block: Table) -> Symbol:
    icon = icons.table(block.times, block.values, block.hold)
    return Symbol("Table", [counted(np.size(block.times), "point")], icon=icon)
