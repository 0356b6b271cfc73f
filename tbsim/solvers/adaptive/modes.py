"""The fading memories within one adaptive step. See `radau` for the algebra."""

from tbsim.arrays import Array
from tbsim.solvers.adaptive.radau import BASIS, MIDDLE, ROWS, SHIFTS, STAGES, Method
from tbsim.solvers.kernels.common import Operators, add_multiple, clear, spectrum
from tbsim.solvers.kernels.jit import helper, vectorised
from tbsim.solvers.kernels.lanes import Lanes, Mask, where
from tbsim.solvers.kernels.packing import Packed


class Modes(Packed):
    """The memories' state, and what the present step makes of each operator."""

    operators: Operators
    method: Method
    varying: bool
    gaps: Array
    """[unknown, mode]: z - u_j."""
    weights: Array
    """[operator, row or 1, mode + 1]: w_j, and then m."""
    basis: Array
    """[ROWS, mode]. Only the first BASIS rows are used."""
    blends: Array
    """[row, mode]: how much of each gap is in the derivative at that row."""
    sums: Array
    factors: Array
    scratch: Array
    matrices: Array
    """[operator, row, stage]: the derivative at each row is this @ moves + history_term."""
    history_term: Array
    """[unknown, row]."""
    symbols: Array
    """[operator, shift, real or imaginary]: the matrices' eigenvalues, for Newton's method."""


@helper
def weigh(modes: Modes, registers: Array, row: int) -> None:
    """Set one row's weights from the orders in the registers."""
    operators = modes.operators
    for group in range(len(modes.weights)):
        clear(modes.weights[group, row])
        for k in range(operators.starts[group], operators.starts[group + 1]):
            spectrum(operators, registers[operators.orders[k]], modes.scratch)
            mass = operators.masses[k] + 0.0 * modes.scratch[-1]
            add_multiple(modes.weights[group, row], mass, modes.scratch)


@vectorised
def _set_basis(modes: Modes, h: Lanes) -> None:
    basis, rates, shifts = modes.basis, modes.operators.rates, modes.method.shifts
    for j in range(len(rates)):
        basis[0, j] = first = shifts[0, 0] / (shifts[0, 0] + h * rates[j])
        basis[1, j] = first * first
    for k in range(1, SHIFTS):
        a, b, real, imaginary = shifts[k, 0], shifts[k, 1], basis[2 * k], basis[2 * k + 1]
        for j in range(len(rates)):
            x = h * rates[j]
            inverse = 1.0 / ((a + x) * (a + x) + b * b)
            real[j], imaginary[j] = (a * (a + x) + b * b) * inverse, b * x * inverse


@vectorised
def _project(table: Array, vector: Array, out: Array) -> None:
    """out = table @ vector, for ROWS rows. Seven sums at once hide the adder's latency."""
    a = b = c = d = e = f = g = 0.0
    for j in range(table.shape[1]):
        x = vector[j]
        a, b, c, d = (
            a + table[0, j] * x,
            b + table[1, j] * x,
            c + table[2, j] * x,
            d + table[3, j] * x,
        )
        e, f, g = e + table[4, j] * x, f + table[5, j] * x, g + table[6, j] * x
    out[0], out[1], out[2], out[3], out[4], out[5], out[6] = a, b, c, d, e, f, g


@vectorised
def _blend(out: Array, basis: Array, factors: Array, row: int, scale: Array) -> None:
    """out = scale * (factors[:, row] @ basis)."""
    a, b, c = factors[0, row], factors[1, row], factors[2, row]
    d, e, f = factors[3, row], factors[4, row], factors[5, row]
    for j in range(len(out)):
        first = a * basis[0, j] + b * basis[1, j] + c * basis[2, j]
        out[j] = scale[j] * (first + d * basis[3, j] + e * basis[4, j] + f * basis[5, j])


@vectorised
def _mix(out: Array, basis: Array, factors: Array, kept: Array) -> None:
    """out = kept * out + factors @ basis."""
    a, b, c, d, e, f = factors[0], factors[1], factors[2], factors[3], factors[4], factors[5]
    for j in range(len(out)):
        first = a * basis[0, j] + b * basis[1, j] + c * basis[2, j]
        out[j] = kept[j] * out[j] + (first + d * basis[3, j] + e * basis[4, j] + f * basis[5, j])


@helper
def eliminate(modes: Modes, h: Lanes, rows: int) -> None:
    """Express the derivative at each row of a step of size h by the stages' moves."""
    method, count, sums = modes.method, len(modes.operators.rates), modes.sums
    _set_basis(modes, h)
    for group in range(len(modes.weights)):
        for row in range(rows):
            weights = modes.weights[group, row if modes.varying else 0]
            if modes.varying or row == 0:
                _project(modes.basis, weights, sums)
            mass = weights[count] / h
            for stage in range(STAGES):
                total = mass * method.slopes[row, stage]
                for b in range(BASIS if count else 0):
                    total += sums[b] * method.response[b, row, stage]
                modes.matrices[group, row, stage] = total
            _blend(modes.blends[row], modes.basis, method.decay, row, weights)
            for k in range(SHIFTS if row == MIDDLE else 0):
                modes.symbols[group, k, 0] = mass * method.shifts[k, 0] + sums[2 * k]
                modes.symbols[group, k, 1] = mass * method.shifts[k, 1] + sums[2 * k + 1] * min(
                    k, 1
                )
        for i in range(len(modes.gaps) if count else 0):
            if modes.operators.groups[i] == group:
                _project(modes.blends, modes.gaps[i], modes.history_term[i])


@helper
def commit(modes: Modes, moves: Array, accepted: Mask) -> None:
    """Move the memories to the end of the accepted steps."""
    method, kept, last = modes.method, modes.blends[ROWS - 1], len(moves) - 1
    for j in range(len(kept)):
        modes.scratch[j] = 1.0
    _blend(kept, modes.basis, method.decay, last, modes.scratch)
    for j in range(len(kept)):
        kept[j] = where(accepted, kept[j], 1.0)
    for i in range(len(modes.gaps)):
        for b in range(BASIS):
            total = method.response[b, last, 0] * moves[0, i]
            for stage in range(1, STAGES):
                total += method.response[b, last, stage] * moves[stage, i]
            modes.factors[b] = where(accepted, total, 0.0)
        _mix(modes.gaps[i], modes.basis, modes.factors, kept)
