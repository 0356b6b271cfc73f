"""The fading memories within one adaptive step. See `radau` for the algebra."""

from typing import NamedTuple

from tbsim.arrays import Array
from tbsim.solvers.adaptive.radau import BASIS, ROWS, SHIFTS, STAGES, Method
from tbsim.solvers.kernels.common import Operators, add_multiple, dot, spectrum
from tbsim.solvers.kernels.jit import helper, vectorised


class Modes(NamedTuple):
    """The memories' state, and what the present step makes of each operator."""

    varying: bool
    gaps: Array
    """[unknown, mode]: y - u_j."""
    weights: Array
    """[operator, row, mode + 1]: w_j, and then m."""
    basis: Array
    sums: Array
    scratch: Array
    matrices: Array
    """[operator, row, stage]: the derivative at each row is this @ increments + history_term."""
    history_term: Array
    symbols: Array
    """[operator, shift]: the matrices' eigenvalues, for Newton's method."""


@helper
def weigh(operators: Operators, modes: Modes, registers: Array, row: int) -> None:
    """Set one row's weights from the orders in the registers."""
    for group in range(len(modes.weights)):
        modes.weights[group, row, :] = 0.0
        for k in range(operators.starts[group], operators.starts[group + 1]):
            alpha = registers[operators.orders[k]]
            modes.scratch[-1] = spectrum(alpha, operators.rates, operators.spacing, modes.scratch)
            add_multiple(modes.weights[group, row], operators.masses[k], modes.scratch)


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
        for b in range(BASIS):
            total += factors[b] * basis[b, j]
        out[j] = scale[j] * total


@vectorised
def _mix(out: Array, basis: Array, factors: Array, kept: Array) -> None:
    """out = kept * out + factors @ basis."""
    for j in range(len(out)):
        total = kept[j] * out[j]
        for b in range(BASIS):
            total += factors[b] * basis[b, j]
        out[j] = total


@helper
def eliminate(operators: Operators, modes: Modes, method: Method, h: float, rows: int) -> None:
    """Express the derivative at each row of a step of size h by the stage increments."""
    count, sums, factors = len(operators.rates), modes.sums, modes.sums[ROWS]
    _set_basis(modes.basis, operators.rates, method.shifts, h)
    for group in range(len(modes.weights)):
        for row in range(rows):
            own = row if modes.varying else 0
            weights = modes.weights[group, own]
            for b in range(BASIS):
                sums[row, b] = dot(modes.basis[b], weights) if own == row else sums[0, b]
                factors[b] = method.decay[b, row]
            for stage in range(STAGES):
                total = weights[count] / h * method.slopes[row, stage]
                for b in range(BASIS):
                    total += sums[row, b] * method.response[b, row, stage]
                modes.matrices[group, row, stage] = total
            if count:
                _blend(modes.scratch, modes.basis, factors, weights)
                for i in range(len(modes.gaps)):
                    if operators.groups[i] == group:
                        modes.history_term[row, i] = dot(modes.gaps[i], modes.scratch)
        middle = SHIFTS - 1
        mass = modes.weights[group, middle if modes.varying else 0, count] / h
        for k in range(SHIFTS):
            memories = complex(sums[middle, 2 * k], sums[middle, 2 * k + 1] if k else 0.0)
            modes.symbols[group, k] = mass * method.shifts[k] + memories


@helper
def commit(modes: Modes, method: Method, increments: Array) -> None:
    """Move the memories to the end of an accepted step."""
    factors, kept = modes.sums[ROWS], modes.scratch
    kept[:] = 0.0
    for b in range(BASIS):
        add_multiple(kept[:-1], method.decay[b, STAGES - 1], modes.basis[b])
    for i in range(len(modes.gaps)):
        for b in range(BASIS):
            factors[b] = 0.0
            for stage in range(STAGES):
                factors[b] += method.response[b, STAGES - 1, stage] * increments[stage, i]
        _mix(modes.gaps[i], modes.basis, factors, kept)
