"""Whether one equilibrium is stable under a case's derivative and delay."""

from typing import Any

import numpy as np

from tbsim.analysis.equilibria import conserved_sums
from tbsim.analysis.roots import Operator, crossings
from tbsim.analysis.snapshot import Snapshot
from tbsim.arrays import Array
from tbsim.system.system import System

_FROZEN_ORDERS = 7


def operators(snapshot: Snapshot, system: System) -> list[Operator]:
    """The derivative; for a variable order, frozen orders across the range that it takes."""
    weights = snapshot.case.memory.weights
    if not system.varies(system.orders):
        return [Operator(np.minimum(system.registers[0, system.orders], 1.0), weights)]
    times = system.scan(max(snapshot.case.settings.t_end or 0.0, snapshot.time))
    orders = np.minimum(system.at(times)[system.orders[0]], 1.0)
    chosen = np.unique(np.linspace(orders.min(), orders.max(), _FROZEN_ORDERS))
    return [Operator(np.array([order]), weights) for order in chosen]


def _critical_order(eigenvalues: Array) -> float | None:
    """The constant order above which, without a delay, a complex pair is unstable."""
    real = np.abs(eigenvalues.imag) <= 1e-6 * np.abs(eigenvalues)
    if real.all() or (eigenvalues.real[real] > 0).any():
        return None
    return float(2 / np.pi * np.abs(np.angle(eigenvalues[~real])).min())


def judge(snapshot: Snapshot, system: System, y: Array, quick: bool = False) -> dict[str, Any]:
    """The eigenvalues and the verdict. `quick` finds no more than the verdict needs."""
    model, rates, delay = snapshot.case.model, snapshot.rates(system)[0], system.delays[0]
    present, delayed = model.table.jacobians(rates, y)
    eigenvalues = np.sort_complex(np.linalg.eigvals(present + delayed))
    # A conserved sum gives an eigenvalue 0 that no disturbance within the model can excite.
    conserved = conserved_sums(model, rates)
    basis = np.linalg.svd(conserved)[2][len(conserved) :] if len(conserved) else np.eye(len(y))
    present, delayed = basis @ present @ basis.T, basis @ delayed @ basis.T
    free = np.linalg.eigvals(present + delayed).astype(complex)
    noise = 1e-12 * np.abs(free).max(initial=0.0)

    unstable, inertia, critical = 0, [0, 0, len(free)], np.inf
    for operator in operators(snapshot, system):
        margins = operator.margins(free)
        counts = [int(c.sum()) for c in (margins > noise, abs(margins) <= noise, margins < -noise)]
        inertia, roots = max(inertia, counts), counts[0]
        if delay > 0 or (counts[2] == len(free) and not quick):
            found = crossings(operator, present, delayed, 300 if quick else 1500)
            roots += found.gained(delay)
            critical = found.first_delay.min(initial=critical)
        unstable = max(unstable, roots)
    verdict = "unstable" if unstable else "neutral" if inertia[1] else "stable"
    return {
        "eigenvalues": [[value.real, value.imag + 0.0] for value in eigenvalues.tolist()],
        "stable": verdict == "stable",
        "verdict": verdict,
        "unstable_roots": unstable,
        "inertia": dict(zip(("unstable", "neutral", "stable"), inertia, strict=True)),
        "critical_delay": float(critical)
        if inertia[2] == len(free) and critical < np.inf
        else None,
        "critical_order": _critical_order(free),
    }
