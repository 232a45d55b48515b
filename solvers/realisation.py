"""From transfer functions to state spaces."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stillwave.solvers.checks import Array, InputError

Ratio = tuple[Array, Array]  # a numerator and a denominator

_ON_THE_AXIS = 1e-12  # a root is real if its imaginary part is this share of its size
_NEGLIGIBLE = 1e-10  # a direction is not new if only this share of it is left
_BESIDE_A_POLE = 0.71 + 0.93j  # times its size; off both axes, where poles like to lie


class Matrices(NamedTuple):
    """`x' = a x + b u` and `y = c x + d u`."""

    a: Array
    b: Array
    c: Array
    d: Array


class _Direction(NamedTuple):
    """A candidate for a basis, and the length below which what is left of it is round-off."""

    vector: Array
    negligible: float


def controllable_form(numerator: Array, denominator: Array) -> Matrices:
    """Highest power first, with no leading zeros. scipy's tf2ss would drop coefficients below 1e-14."""
    order = len(denominator) - 1
    if len(numerator) > order + 1 or order < 0:
        raise InputError(
            "The transfer function is improper: its denominator is zero, or of lower degree than its numerator, so it "
            "would have to foresee its input. Add a lag."
        )
    lower_terms = denominator[1:] / denominator[0]
    padding = np.zeros(order + 1 - len(numerator))
    scaled_numerator = np.append(padding, numerator) / denominator[0]
    feedthrough = scaled_numerator[0]
    remainder = scaled_numerator[1:] - feedthrough * lower_terms
    companion = np.eye(order, k=-1)
    companion[:1] = -lower_terms
    return Matrices(a=companion, b=np.eye(order, 1), c=remainder[None], d=np.array([[feedthrough]]))


def realise(ratios: Sequence[Sequence[Ratio]]) -> Matrices:
    """A matrix of transfer functions, [output][input]. Entries that have poles in common share their states."""
    entries = {}
    for row, line in enumerate(ratios):
        for column, (numerator, denominator) in enumerate(line):
            entries[row, column] = controllable_form(_trimmed(numerator), _trimmed(denominator))
    if len(entries) == 1:
        return entries[0, 0]
    stacked = _side_by_side(entries, outputs=len(ratios), inputs=len(ratios[0]))
    reduced = _minimal(stacked)
    # Poles that lie many decades apart can make a true state look idle. Spare states are then the lesser harm.
    return reduced if _respond_alike(stacked, reduced) else stacked


def _trimmed(polynomial: ArrayLike) -> Array:
    return np.asarray(np.trim_zeros(np.asarray(polynomial, dtype=float), "f"))


def _side_by_side(entries: dict[tuple[int, int], Matrices], outputs: int, inputs: int) -> Matrices:
    """Each entry (output, input) with states of its own."""
    from scipy.linalg import block_diag

    from_input = np.eye(inputs)
    to_output = np.eye(outputs)
    return Matrices(
        a=block_diag(*(entry.a for entry in entries.values())),
        b=np.vstack([entry.b * from_input[column] for (_, column), entry in entries.items()]),
        c=np.hstack([to_output[:, [row]] * entry.c for (row, _), entry in entries.items()]),
        d=np.reshape([entry.d for entry in entries.values()], (outputs, inputs)),
    )


def cascade(zeros: ArrayLike, poles: ArrayLike, gain: float) -> Matrices:
    """Sections of second order in a row. Multiplied out, poles that lie close together would be lost in round-off."""
    one = np.ones(1)
    whole = controllable_form(one, one)
    for numerator, denominator in itertools.zip_longest(_factors(zeros), _factors(poles), fillvalue=one):
        whole = _in_series(whole, controllable_form(numerator, denominator))
    return whole._replace(c=gain * whole.c, d=gain * whole.d)


def _in_series(first: Matrices, second: Matrices) -> Matrices:
    no_way_back = np.zeros((len(first.a), len(second.a)))
    return Matrices(
        a=np.block([[first.a, no_way_back], [second.b @ first.c, second.a]]),
        b=np.vstack([first.b, second.b @ first.d]),
        c=np.hstack([second.d @ first.c, second.c]),
        d=second.d @ first.d,
    )


def _factors(roots: ArrayLike) -> list[Array]:
    """Real polynomials with these roots: all of second order, but for the last."""
    roots = np.atleast_1d(np.asarray(roots, dtype=complex))
    is_real = np.abs(roots.imag) <= _ON_THE_AXIS * np.abs(roots)
    upper = roots[~is_real & (roots.imag > 0)]
    real = np.sort(roots[is_real].real)
    if 2 * len(upper) + len(real) != len(roots):
        raise InputError("Complex poles and zeros must come in conjugate pairs, or the system is not real.")
    of_conjugates = [np.array([1.0, -2 * root.real, abs(root) ** 2]) for root in upper]
    real_pairs = [real[first : first + 2] for first in range(0, len(real), 2)]
    return of_conjugates + [np.asarray(np.poly(pair), dtype=float) for pair in real_pairs]


def sampled(system: Matrices, period: float) -> Matrices:
    """The exact map over one period, for an input that is held through it."""
    from scipy.linalg import expm

    a, b, c, d = system
    order, inputs = b.shape
    with_input_as_state = np.block([[a, b], [np.zeros((inputs, order + inputs))]])
    transition = np.asarray(expm(period * with_input_as_state))
    return Matrices(transition[:order, :order], transition[:order, order:], c, d)


def _minimal(system: Matrices) -> Matrices:
    """Keep what the inputs reach, and of that what the outputs show."""
    if not len(system.a):
        return system
    balanced = _balanced(system)
    reached = _projected(balanced, _krylov_basis(balanced.a, balanced.b))
    return _projected(reached, _krylov_basis(reached.a.T, reached.c.T))


def _balanced(system: Matrices) -> Matrices:
    """With its states scaled so that the rows and columns of `a` are of like size."""
    from scipy.linalg import matrix_balance

    _, (factors, _) = matrix_balance(system.a, permute=False, separate=True)
    scales = np.asarray(factors, dtype=float)
    return Matrices(system.a * scales / scales[:, None], system.b / scales[:, None], system.c * scales, system.d)


def _projected(system: Matrices, basis: Array) -> Matrices:
    return Matrices(basis.T @ system.a @ basis, basis.T @ system.b, system.c @ basis, system.d)


def _krylov_basis(a: Array, start: Array) -> Array:
    """An orthonormal basis of the span of `start`, `a start`, `a a start` and so on."""
    basis = np.zeros((len(a), 0))
    pending = [_Direction(column, _NEGLIGIBLE * float(np.linalg.norm(column))) for column in start.T]
    while pending and basis.shape[1] < len(a):
        vector, negligible = pending.pop(0)
        for _ in range(2):  # once is not enough in floats
            vector = vector - basis @ (basis.T @ vector)
        length = np.linalg.norm(vector)
        if length > negligible:
            basis = np.column_stack([basis, vector / length])
            pending.append(_Direction(a @ basis[:, -1], _NEGLIGIBLE * float(np.linalg.norm(a))))
    return basis


def _respond_alike(one: Matrices, other: Matrices) -> bool:
    """Compared beside each pole."""
    for size in np.abs(np.linalg.eigvals(one.a)):
        s = (size or 1.0) * _BESIDE_A_POLE
        expected = _response(one, s)
        if not np.allclose(_response(other, s), expected, rtol=1e-8, atol=1e-12 * np.abs(expected).max()):
            return False
    return True


def _response(system: Matrices, s: complex) -> Array:
    """`c (s - a)^-1 b`."""
    return np.asarray(system.c @ np.linalg.solve(s * np.eye(len(system.a)) - system.a, system.b))
