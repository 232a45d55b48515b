"""A source, a sum, ten gains and an integrator, 10,000 Euler steps, all recorded: beside three other simulators."""

import contextlib
import io
import itertools
import subprocess
import sys
from importlib import import_module

import numpy as np
from _measure import best_times, report

from stillwave.blocks import Constant, Gain, Integrator, Sum
from stillwave.diagrams import Diagram

STEP = 1e-4
STEPS = 10_000
GAINS = 10


def ours(gains: int = GAINS, steps: int = STEPS) -> float:
    error = Sum("+-")
    integrator = Integrator()
    loop = Diagram()
    loop.chain(Constant(1), error, *(Gain(1) for _ in range(gains)), integrator, error)
    return float(loop.run(steps * STEP, step=STEP, method="euler")[integrator.output].values[-1])


def pathsim() -> float:
    core = import_module("pathsim")
    library = import_module("pathsim.blocks")
    error = library.Adder("+-")
    row = [library.Constant(1), error, *(library.Amplifier(1) for _ in range(GAINS)), library.Integrator()]
    scope = library.Scope()
    # Each block drives the first input of the next, and the last drives the sum's second.
    targets = [*(block[0] for block in row[1:]), error[1]]
    wires = [
        core.Connection(block, target, scope[index])
        for index, (block, target) in enumerate(zip(row, targets, strict=True))
    ]
    euler = import_module("pathsim.solvers").EUF
    core.Simulation([*row, scope], wires, dt=STEP, Solver=euler, log=False).run(STEPS * STEP)
    recorded = scope.read()[1]  # after the times
    return float(recorded[-1][-1])


def bdsim() -> float:
    with contextlib.redirect_stdout(io.StringIO()):
        simulator = import_module("bdsim").BDSim(
            graphics=False, progress=False, quiet=True, sysargs=False, toolboxes=False
        )
        diagram = simulator.blockdiagram()
        # It has no Euler method; its sampled integrator takes the same steps.
        integrator = diagram.INTEGRATOR_S(diagram.clock(STEP, "s"), x0=0.0)
        source = diagram.CONSTANT(1)
        error = diagram.SUM("+-")
        row = [source, error, *(diagram.GAIN(1) for _ in range(GAINS)), integrator]
        for before, after in itertools.pairwise(row):
            diagram.connect(before, after[0])
        diagram.connect(integrator, error[1])
        diagram.compile(verbose=False)
        return float(np.ravel(simulator.run(diagram, T=STEPS * STEP, dt=STEP, watch=row).y[-1])[-1])


def python_control() -> float:
    """Block by block, as it would run a nonlinear loop; not collapsed into one matrix."""
    control = import_module("control")
    gains = [control.ss([], [], [], 1, STEP, inputs=f"s{k}", outputs=f"s{k + 1}") for k in range(GAINS)]
    integrator = control.ss(1, STEP, 1, 0, STEP, inputs=f"s{GAINS}", outputs="y")
    blocks = [control.summing_junction(["r", "-y"], "s0"), *gains, integrator]
    joined = control.interconnect(blocks, inplist="r", outlist=[*(f"s{k}" for k in range(GAINS + 1)), "y"])
    loop = control.InterconnectedSystem(joined.syslist, dt=STEP, inputs=1, outputs=GAINS + 2)
    loop.set_connect_map(joined.connect_map)
    loop.set_input_map(joined.input_map)
    loop.set_output_map(joined.output_map)
    return float(control.input_output_response(loop, STEP * np.arange(STEPS + 1), 1).outputs[-1, -1])


def start_python(code: str) -> None:
    subprocess.run([sys.executable, "-c", code], check=True)


jobs = [ours, pathsim, bdsim, python_control]
assert all(abs(job() - (1 - (1 - STEP) ** STEPS)) < 1e-3 for job in jobs)
times = best_times(*jobs, rounds=2)
for job, seconds in zip(jobs, times, strict=True):
    report(f"{job.__name__} (us for each block and step)", 1e6 * seconds / STEPS / (GAINS + 3))
our_time, *peer_times = times
report("ours / fastest peer", our_time / min(peer_times), at_most=0.2)

small, wide, long = best_times(lambda: ours(97, 1000), lambda: ours(997, 1000), lambda: ours(97, 10_000), rounds=3)
report("1,000 blocks / 100 blocks, wiring included", wide / small, at_most=12)
report("10,000 steps / 1,000 steps", long / small, at_most=12)

bare, own, peer = best_times(
    lambda: start_python("pass"),
    lambda: start_python("import stillwave.blocks, stillwave.diagrams"),
    lambda: start_python("import pathsim"),
)
report("our import / pathsim's", (own - bare) / (peer - bare), at_most=0.5)
