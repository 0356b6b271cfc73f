"""The fading memories within one adaptive step. See `radau` for the algebra."""

from typing import NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.adaptive.radau import ROWS, SHIFTS, STAGES, Method
from tbsim.solvers.kernels.common import add_multiple, dot, spectrum
from tbsim.solvers.kernels.jit import helper, vectorised


class Modes(NamedTuple):
    """The derivative, its state, and what the present step makes of both."""

    orders: Array
    masses: Array
    rates: Array
    spacing: float
    varying: bool
    gaps: Array
    """[compartment, mode]: y - u_j."""
    weights: Array
    """[row, mode + 1]: w_j, and then m."""
    basis: Array
    sums: Array
    scratch: Array
    operator: Array
    """[row, stage]: the derivative at each row is operator @ increments + history_term."""
    history_term: Array
    symbols: Array
    """The operator's eigenvalues, for Newton's method."""


@helper
def weigh(modes: Modes, registers: Array, row: int) -> None:
    """Set one row's weights from the orders in the registers."""
    count = len(modes.rates)
    modes.weights[row, :] = 0.0
    for k in range(len(modes.orders)):
        alpha = registers[modes.orders[k]]
        modes.scratch[count] = spectrum(alpha, modes.rates, modes.spacing, modes.scratch)
        add_multiple(modes.weights[row], modes.masses[k], modes.scratch)


@vectorised
def _set_basis(basis: Array, rates: Array, shifts: Array, h: float) -> None:
    real, first, second = shifts[0].real, basis[0], basis[1]
    for j in range(len(rates)):
        first[j] = real / (real + h * rates[j])
        second[j] = first[j] * first[j]
    for k in range(1, SHIFTS):
        a, b, first, second = shifts[k].real, shifts[k].imag, basis[2 * k], basis[2 * k + 1]
        for j in range(len(rates)):
            x = h * rates[j]
            inverse = 1.0 / ((a + x) * (a + x) + b * b)
            first[j] = (a * (a + x) + b * b) * inverse
            second[j] = b * x * inverse


@vectorised
def _blend(out: Array, basis: Array, factors: Array, scale: Array) -> None:
    """out = scale * (factors @ basis)."""
    for j in range(basis.shape[1]):
        total = 0.0
        for b in range(ROWS):
            total += factors[b] * basis[b, j]
        out[j] = scale[j] * total


@vectorised
def _mix(out: Array, basis: Array, factors: Array, kept: Array) -> None:
    """out = kept * out + factors @ basis."""
    for j in range(len(out)):
        total = kept[j] * out[j]
        for b in range(ROWS):
            total += factors[b] * basis[b, j]
        out[j] = total


@helper
def eliminate(modes: Modes, method: Method, h: float) -> None:
    """Express the derivative at each row of a step of size h by the stage increments."""
    count, sums, factors = len(modes.rates), modes.sums, modes.sums[ROWS]
    _set_basis(modes.basis, modes.rates, method.shifts, h)
    for row in range(ROWS):
        own = row if modes.varying else 0
        weights = modes.weights[own]
        for b in range(ROWS):
            sums[row, b] = dot(modes.basis[b], weights) if own == row else sums[0, b]
            factors[b] = method.decay[b, row]
        for stage in range(STAGES):
            total = weights[count] / h * method.slopes[row, stage]
            for b in range(ROWS):
                total += sums[row, b] * method.response[b, row, stage]
            modes.operator[row, stage] = total
        if count:
            _blend(modes.scratch, modes.basis, factors, weights)
            for i in range(len(modes.gaps)):
                modes.history_term[row, i] = dot(modes.gaps[i], modes.scratch)
    middle = SHIFTS - 1
    mass = modes.weights[middle if modes.varying else 0, count] / h
    for k in range(SHIFTS):
        memories = complex(sums[middle, 2 * k], sums[middle, 2 * k + 1] if k else 0.0)
        modes.symbols[k] = mass * method.shifts[k] + memories


@helper
def commit(modes: Modes, method: Method, increments: Array) -> None:
    """Move the memories to the end of an accepted step."""
    factors, kept = modes.sums[ROWS], modes.scratch
    kept[:] = 0.0
    for b in range(ROWS):
        add_multiple(kept[:-1], method.decay[b, STAGES - 1], modes.basis[b])
    for i in range(len(modes.gaps)):
        for b in range(ROWS):
            factors[b] = 0.0
            for stage in range(STAGES):
                factors[b] += method.response[b, STAGES - 1, stage] * increments[stage, i]
        _mix(modes.gaps[i], modes.basis, factors, kept)
