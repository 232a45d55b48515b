"""The largest sine wave whose unstable modes any command within +-600 veh/h can cancel in 1,800 s.

It is a linear programme on the linear plant, and so bounds every controller on that plant.
"""

import numpy as np
from _measure import report
from scipy.optimize import linprog

from stillwave.diagrams import load_scenario
from stillwave.solvers import riemann_form, sine_wave
from stillwave.solvers.hyperbolic.sampled import SampledModel
from stillwave.solvers.hyperbolic.schemes import Discretisation

road = load_scenario("paper").road
form = riemann_form(road)
grid = Discretisation(form.system, 200)
model = SampledModel(grid, period=1, delay=0)
wave = (form.to_waves @ (np.asarray(sine_wave(1)(road, grid.x)) - road.equilibrium[:, None])).ravel()
growth, modes = np.linalg.eig(model.a.toarray().T)
unstable = (np.abs(growth) > 1 + 1e-6) & (np.imag(growth) > 0)
growth = growth[unstable]
modes = modes[:, unstable].T

for period in (1, 5, 10, 30):
    steps = period * model.substeps
    moves = 1800 // period
    # The unknowns are the moves, as shares of 600 veh/h, and last the amplitude. Each mode must add up to zero.
    drive = (modes @ model.b) * (1 - growth**-steps) / (growth - 1) * 600 / 3600
    balance = np.column_stack([growth[:, None] ** (-steps * np.arange(moves)), modes @ wave / drive])
    equations = np.vstack([balance.real, balance.imag])
    minus_amplitude = -np.eye(moves + 1)[-1]
    best = linprog(minus_amplitude, A_eq=equations, b_eq=np.zeros(len(equations)), bounds=(-1, 1))
    report(f"largest amplitude at a period of {period} s (%)", -100 * (best.fun or 0.0))
