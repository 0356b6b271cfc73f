"""The fading memories of the compiled fixed-step recursion.

The sum over c_j is exactly backward Euler on a spectrum of fading memories u_j. The rates are per
step, so phi enters through the weights alone, and may differ by compartment and change in time.
"""

from tbsim.arrays import Array
from tbsim.solvers.kernels.common import Operators, add_multiple, clear, spectrum
from tbsim.solvers.kernels.jit import helper, vectorised
from tbsim.solvers.kernels.lanes import Lanes, anywhere, exp
from tbsim.solvers.kernels.packing import Packed


class StepMemory(Packed):
    """The weights of a step, and the state of the fading memories."""

    log_steps: Array
    alike: Array
    """For each unknown, the first with its operator and denominator, whose weights it shares."""
    uptake: Array
    """rate/(1 + rate): how far a memory moves towards y in a step."""
    kept: Array
    """1/(1 + rate)."""
    shapes: Array
    """[order, mode + 1]: w_j/(1 + rate_j), and then m."""
    seen: Array
    """[unknown, 2]: the first order and the ln(phi) that its weights were made for."""
    weights: Array
    diagonal: Array
    modes: Array


@vectorised
def fade(modes: Array, uptake: Array, weights: Array, y: Lanes) -> Lanes:
    """Move the memories one step towards y, and return the known part of the next step's sum."""
    total = weights[len(modes)] * y
    for j in range(len(modes)):
        # A weighted mean: never negative, and exactly y once it has got there.
        u = modes[j] + uptake[j] * (y - modes[j])
        modes[j] = u
        total += weights[j] * u
    return total


@vectorised
def _discount(shape: Array, kept: Array) -> None:
    for j in range(len(kept)):
        shape[j] *= kept[j]


@vectorised
def _total(values: Array) -> Lanes:
    total = values[-1]
    for j in range(len(values) - 1):
        total += values[j]
    return total


@helper
def weigh(operators: Operators, memory: StepMemory, registers: Array, fresh: bool) -> None:
    """Remake the weights if an order or a denominator has changed."""
    shaped = -1
    for i in range(len(memory.modes)):
        if memory.alike[i] != i:
            memory.diagonal[i] = memory.diagonal[memory.alike[i]]
            continue
        group, log_phi = operators.groups[i], registers[memory.log_steps[i]]
        first, last = operators.starts[group], operators.starts[group + 1]
        reshaped = fresh or anywhere(registers[operators.orders[first]] != memory.seen[i, 0])
        if not (reshaped or anywhere(log_phi != memory.seen[i, 1])):
            continue
        memory.seen[i, 0], memory.seen[i, 1] = registers[operators.orders[first]], log_phi
        weights = memory.weights[i]
        clear(weights)
        for k in range(first, last):
            shape, alpha = memory.shapes[k], registers[operators.orders[k]]
            if reshaped and shaped != group:
                spectrum(operators, alpha, shape)
                _discount(shape, memory.kept)
            add_multiple(weights, operators.masses[k] * exp(-alpha * log_phi), shape)
        shaped = group
        memory.diagonal[i] = _total(weights)
