"""A density of orders q(alpha) as a few orders with positive weights."""

from functools import partial

import numpy as np

from tbsim.arrays import Array
from tbsim.errors import Problem, quote
from tbsim.formulas.operations import CONSTANTS, Op
from tbsim.formulas.program import TIME, Program
from tbsim.formulas.switches import find_switches
from tbsim.formulas.tree import Call, Formula, Tree, evaluate, has_operation

# The integrands are s^alpha, with |ln s| up to a few hundred at the largest steps.
_GAUSS_NODES = 64
_FORM = 'Write point masses as a sum, such as "0.3*delta(alpha - 0.5) + 0.7*delta(alpha - 1)".'


def _value(tree: Tree, alpha: Array | float) -> Array:
    names = CONSTANTS | {"alpha": alpha}
    return np.broadcast_to(evaluate(tree, names.__getitem__), np.shape(alpha))


def _has_mass(tree: Tree) -> bool:
    return has_operation(tree, Op.DELTA)


def _split(tree: Tree) -> tuple[Tree, list[tuple[Tree, Tree]]]:
    """The smooth part, and the argument and the factor of each delta."""
    if not isinstance(tree, Call) or not _has_mass(tree):
        return tree, []
    op, first, last = tree.op, tree.args[0], tree.args[-1]
    if op is Op.DELTA and not _has_mass(first):
        return 0.0, [(first, 1.0)]
    if op in (Op.ADD, Op.SUB):
        (left, masses), (right, more) = _split(first), _split(last)
        more = [(where, Call(op, (0.0, factor))) for where, factor in more]
        return Call(op, (left, right)), masses + more
    if op is Op.MUL and not _has_mass(first):
        first, last = last, first
    if op in (Op.MUL, Op.DIV) and not _has_mass(last):
        smooth, masses = _split(first)
        return Call(op, (smooth, last)), [(where, Call(op, (f, last))) for where, f in masses]
    raise Problem("delta(...) can only be multiplied by a weight and added to other terms.", _FORM)


def _point_mass(argument: Tree, factor: Tree) -> tuple[float, float]:
    at_0, at_third, at_1 = _value(argument, np.array([0, 1 / 3, 1])).tolist()
    slope = at_1 - at_0
    if not abs(at_third - at_0 - slope / 3) < 1e-12 * abs(slope):
        raise Problem("what is inside delta(...) must be linear in alpha.", _FORM)
    order = round(-at_0 / slope, 15)
    if not 0 < order <= 1:
        raise Problem(f"a point mass lies at alpha = {order:g}, outside (0, 1].", _FORM)
    weight = float(_value(factor, order)) / abs(slope)
    if not 0 <= weight < np.inf:
        raise Problem(f"a point mass has the weight {weight:g}.", "Give it a positive weight.")
    return order, weight


def _checked(tree: Tree, alpha: Array) -> Array:
    q = _value(tree, alpha)
    bad = ~(np.isfinite(q) & (q >= 0))
    if bad.any():
        worst = np.argmin(np.where(np.isfinite(q), q, -np.inf))
        raise Problem(
            f"the density is {q.flat[worst]:.4g} at alpha = {alpha.flat[worst]:.4g}, "
            "and must be finite and never negative.",
            'Change the formula, or write "max(0, ...)" round it to cut off its negative part.',
        )
    return q


def _fine_rule(tree: Tree) -> tuple[Array, Array]:
    """Gauss-Legendre panels that end at jumps and kinks, halved round peaks and singular ends."""
    q, program = partial(_checked, tree), Program()
    slot = program.add(tree, {"alpha": TIME})
    switches = find_switches(program, program.registers(np.empty((1, 0))), [slot], 1.0).times
    x, w = np.polynomial.legendre.leggauss(12)
    x, w = (x + 1) / 2, w / 2
    halves = np.concatenate([x, x + 1]) / 2
    edges = np.union1d(np.linspace(0, 1, 129), switches.round(14))
    left, width = edges[:-1], np.diff(edges)
    points, masses, total = [], [], 0.0
    for _ in range(900):
        coarse = q(left[:, None] + width[:, None] * x) @ w * width
        alpha = left[:, None] + width[:, None] * halves
        mass = q(alpha) * np.tile(w, 2) / 2 * width[:, None]
        error, scale = np.abs(mass.sum(axis=1) - coarse), total + mass.sum()
        # Floats are sparse near 1, so a singularity there cannot be followed further.
        done = (error <= 1e-15 * scale) | ((width < 1e-12 * left) & (error <= 1e-6 * scale))
        points.append(alpha[done].ravel())
        masses.append(mass[done].ravel())
        total += masses[-1].sum()
        left, width = left[~done], width[~done] / 2
        if not len(left):
            return np.concatenate(points), np.concatenate(masses)
        if len(left) > 20_000 or (width < 2e-13 * left).any():
            break
        left, width = np.concatenate([left, left + width]), np.tile(width, 2)
    raise Problem(
        "the integral of the density does not converge.",
        "Use a density with a finite integral from 0 to 1, or add `nodes: 20` to take it at 20 "
        "evenly spaced orders.",
    )


def _gauss_rule(points: Array, masses: Array) -> tuple[Array, Array]:
    """The Gauss rule of a discrete measure, by Lanczos (Golub and Welsch, Math. Comp. 23, 1969)."""
    total = masses.sum()
    basis = np.zeros((_GAUSS_NODES, len(points)))
    basis[0] = np.sqrt(masses / total)
    count = 1
    while count < _GAUSS_NODES:
        vector = points * basis[count - 1]
        for _ in range(2):  # Twice is enough to keep the basis orthogonal.
            vector -= (basis @ vector) @ basis
        if (norm := np.linalg.norm(vector)) < 1e-10:
            break
        basis[count] = vector / norm
        count += 1
    orders, vectors = np.linalg.eigh((basis[:count] * points) @ basis[:count].T)
    return orders, total * vectors[0] ** 2


def quadrature(density: Formula, nodes: int | None) -> list[tuple[float, float]]:
    """Orders and weights: the midpoint rule with `nodes`, else converged. Masses are exact."""
    for name in density.names:
        if name != "alpha" and name not in CONSTANTS:
            raise Problem(
                f"the density uses {quote(name)}, but it can depend only on alpha.",
                'Write it with alpha and numbers alone, as in q: "2*alpha".',
            )
    smooth, deltas = _split(density.tree)
    pairs = [_point_mass(*delta) for delta in deltas]
    if nodes:
        _checked(smooth, (np.arange(4096) + 0.5) / 4096)
        orders = (np.arange(nodes) + 0.5) / nodes
        pairs += zip(orders.tolist(), (_checked(smooth, orders) / nodes).tolist(), strict=True)
    else:
        with np.errstate(all="ignore"):
            points, masses = _fine_rule(smooth)
        if masses.any():
            orders, weights = _gauss_rule(points, masses)
            pairs += zip(orders.tolist(), weights.tolist(), strict=True)
    if not any(weight > 0 for _, weight in pairs):
        raise Problem(
            "the density is zero everywhere.",
            'Make it positive somewhere between 0 and 1, as in q: "2*alpha".',
        )
    return [pair for pair in pairs if pair[1] > 0]
