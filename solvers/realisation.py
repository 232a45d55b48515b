"""From transfer functions to state spaces."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError

Matrices = tuple[Array, Array, Array, Array]
Ratio = tuple[Array, Array]


def controllable_form(numerator: Array, denominator: Array) -> Matrices:
    """Highest power first, with no leading zeros. scipy's tf2ss would drop coefficients below 1e-14."""
    order = len(denominator) - 1
    if len(numerator) > order + 1 or order < 0:
        raise InputError(
            "The transfer function is improper: its denominator is zero, or of lower degree than its numerator, so it "
            "would have to foresee its input. Add a lag."
        )
    poles = denominator[1:] / denominator[0]
    zeros = np.append(np.zeros(order + 1 - len(numerator)), numerator) / denominator[0]
    a = np.eye(order, k=-1)
    a[:1] = -poles
    return a, np.eye(order, 1), (zeros[1:] - zeros[0] * poles)[None], zeros[None, :1]


def realise(ratios: Sequence[Sequence[Ratio]]) -> Matrices:
    """A matrix of transfer functions, [output][input]. Entries that have poles in common share their states."""
    from scipy.linalg import block_diag

    outputs, inputs = np.eye(len(ratios)), np.eye(len(ratios[0]))
    entries = {
        (row, column): controllable_form(*(np.trim_zeros(np.asarray(each, dtype=float), "f") for each in ratio))
        for row, line in enumerate(ratios)
        for column, ratio in enumerate(line)
    }
    if len(entries) == 1:
        return entries[0, 0]
    stacked = (
        block_diag(*(a for a, _, _, _ in entries.values())),
        np.vstack([b * inputs[column] for (_, column), (_, b, _, _) in entries.items()]),
        np.hstack([outputs[:, [row]] * c for (row, _), (_, _, c, _) in entries.items()]),
        np.reshape([d for _, _, _, d in entries.values()], (len(outputs), len(inputs))),
    )
    reduced = _minimal(stacked)
    # Poles that lie many decades apart can make a true state look idle. Spare states are then the lesser harm.
    return reduced if _respond_alike(stacked, reduced) else stacked


def cascade(zeros: ArrayLike, poles: ArrayLike, gain: float) -> Matrices:
    """Sections of second order in a row. Multiplied out, poles that lie close together would be lost in round-off."""
    numerators, denominators = _factors(zeros), _factors(poles)
    a, b, c, d = controllable_form(np.ones(1), np.ones(1))
    for numerator, denominator in itertools.zip_longest(numerators, denominators, fillvalue=np.ones(1)):
        next_a, next_b, next_c, next_d = controllable_form(numerator, denominator)
        a = np.block([[a, np.zeros((len(a), len(next_a)))], [next_b @ c, next_a]])
        b = np.vstack([b, next_b @ d])
        c = np.hstack([next_d @ c, next_c])
        d = next_d @ d
    return a, b, gain * c, gain * d


def _factors(roots: ArrayLike) -> list[Array]:
    """Real polynomials with these roots: all of second order, but for the last."""
    roots = np.atleast_1d(np.asarray(roots, dtype=complex))
    is_real = np.abs(roots.imag) <= 1e-12 * np.abs(roots)
    upper, real = roots[~is_real & (roots.imag > 0)], np.sort(roots[is_real].real)
    if 2 * len(upper) + len(real) != len(roots):
        raise InputError("Complex poles and zeros must come in conjugate pairs, or the system is not real.")
    pairs = [np.array([1.0, -2 * root.real, abs(root) ** 2]) for root in upper]
    return pairs + [np.asarray(np.poly(real[first : first + 2]), dtype=float) for first in range(0, len(real), 2)]


def sampled(system: Matrices, period: float) -> Matrices:
    """The exact map over one period, for an input that is held through it."""
    from scipy.linalg import expm

    a, b, c, d = system
    order, inputs = b.shape
    transition = np.asarray(expm(period * np.block([[a, b], [np.zeros((inputs, order + inputs))]])))
    return transition[:order, :order], transition[:order, order:], c, d


def _minimal(system: Matrices) -> Matrices:
    """Keep what the inputs reach, and of that what the outputs show."""
    from scipy.linalg import matrix_balance

    a, b, c, d = system
    if not len(a):
        return system
    scales = np.asarray(matrix_balance(a, permute=False, separate=True)[1][0], dtype=float)
    a, b, c = a * scales / scales[:, None], b / scales[:, None], c * scales
    reached = _krylov_basis(a, b)
    a, b, c = reached.T @ a @ reached, reached.T @ b, c @ reached
    shown = _krylov_basis(a.T, c.T)
    return shown.T @ a @ shown, shown.T @ b, c @ shown, d


def _krylov_basis(a: Array, start: Array) -> Array:
    """An orthonormal basis of the span of `start`, `a start`, `a a start` and so on."""
    basis = np.zeros((len(a), 0))
    pending = [(column, 1e-10 * np.linalg.norm(column)) for column in start.T]
    while pending and basis.shape[1] < len(a):
        vector, negligible = pending.pop(0)
        for _ in range(2):  # once is not enough in floats
            vector = vector - basis @ (basis.T @ vector)
        if np.linalg.norm(vector) > negligible:
            basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
            pending.append((a @ basis[:, -1], 1e-10 * np.linalg.norm(a)))
    return basis


def _respond_alike(one: Matrices, other: Matrices) -> bool:
    """Compared beside each pole."""

    def response(system: Matrices, s: complex) -> Array:
        a, b, c, _ = system
        return np.asarray(c @ np.linalg.solve(s * np.eye(len(a)) - a, b))

    for size in np.abs(np.linalg.eigvals(one[0])):
        s = (size or 1.0) * (0.71 + 0.93j)
        expected = response(one, s)
        if not np.allclose(response(other, s), expected, rtol=1e-8, atol=1e-12 * np.abs(expected).max()):
            return False
    return True
