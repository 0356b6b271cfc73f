"""R0 of one case, once it is sure that the next-generation matrix gives it."""

from typing import Any

import numpy as np

from tbsim.analysis.disease_free import reproduction_numbers
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.snapshot import Snapshot
from tbsim.arrays import Array
from tbsim.errors import raise_any, refuse
from tbsim.experiment.warnings import unmarked_stages
from tbsim.system.next_generation import growth_without_infections, next_generation

_LIST_THEM = (
    "List under `new_infections` every term that multiplies the infected, such as the growth of a "
    "reservoir. `tbsim model` shows the present choice."
)


def _matrices(snapshot: Snapshot, free: Array) -> dict[str, Any]:
    """F and V at the disease-free state, and the compartments of their rows and columns."""
    model, rhs = snapshot.case.model, snapshot.system().rhs([snapshot.time])
    structure = next_generation(model, rhs.table, snapshot.live)
    new, moves = structure.matrices(rhs.at(free[None]), free[None])
    return {
        "compartments": [model.compartments[index] for index in snapshot.infection.compartments],
        "F": (new[0] + 0.0).tolist(),
        "V": (moves[0] + 0.0).tolist(),
        "disease_free": dict(zip(model.compartments, free.tolist(), strict=True)),
    }


def _check_transitions(snapshot: Snapshot, transitions: Array) -> None:
    """Without new infections the infected must dwindle, or F V^-1 counts no generation."""
    model = snapshot.case.model
    if growth := growth_without_infections(transitions[None])[0]:
        raise refuse(
            snapshot.case.place("new_infections" if model.spec.new_infections else "model"),
            f"an infection grows at the rate {growth:.4g} even without the terms that count as "
            "new infections. So whatever the next-generation matrix gives, that number is not R0.",
            _LIST_THEM,
        )


def _check_against_eigenvalues(
    snapshot: Snapshot, problem: EquilibriumProblem, number: float
) -> None:
    """R0 is above 1 exactly when an infection grows at first. If it is not, it is no R0."""
    jacobian = snapshot.system().rhs([snapshot.time]).at(problem.free.y).jacobian[0]
    modes = np.linalg.eigvals(jacobian[problem.infected][:, problem.infected])
    growth, noise = modes.real.max(), 1e-10 * np.abs(modes).max()
    if (growth > noise and number < 1 - 1e-6) or (growth < -noise and number > 1 + 1e-6):
        spec = snapshot.case.model.spec
        raise refuse(
            snapshot.case.place("new_infections" if spec.new_infections else "model"),
            f"the next-generation matrix gives {number:.4g}, yet an infection "
            f"{'grows' if growth > 0 else 'fades'} at the rate {abs(growth):.4g} near the "
            "disease-free state, so that number is not R0.",
            _LIST_THEM,
        )


def _has_implicit_susceptibles(snapshot: Snapshot) -> bool:
    """Whether infection draws on a remainder, such as 1 - I, and on no compartment."""
    terms = [snapshot.case.model.terms[index] for index in snapshot.infection.new]
    return all(term.inflow for term in terms) and not all(term.is_product for term in terms)


def checked_r0(snapshot: Snapshot) -> tuple[EquilibriumProblem, Array, dict[str, Any]]:
    """The case's equilibrium problem, R0 in all and by strain, and F and V; or else a refusal."""
    case = snapshot.case
    if not case.model.strains:
        cause = "the model has no infected compartment, and so no R0."
        raise refuse(case.place("model"), cause, "Give each infected compartment a `strain`.")
    raise_any(unmarked_stages(case))
    system = snapshot.system()
    problem, numbers = (
        EquilibriumProblem(system, snapshot.time),
        reproduction_numbers(system, snapshot.time)[0],
    )
    free = problem.free.y[0]
    if not np.isfinite(free).all() or not (free.any() or _has_implicit_susceptibles(snapshot)):
        raise snapshot.no_disease_free_state()
    if not np.isfinite(system.rhs([snapshot.time]).at(free[None]).jacobian).all():
        cause = (
            "there is no R0: a term such as I^0.5 has an infinite slope where nobody is infected."
        )
        raise refuse(case.place("model"), cause, "Use tbsim stability or tbsim run for this model.")
    if np.isnan(numbers).any() and problem.free.growth[0]:
        raise snapshot.no_disease_free_state()
    _check_transitions(snapshot, np.array((matrices := _matrices(snapshot, free))["V"]))
    if not np.isfinite(numbers).all():
        stuck = np.array(matrices["compartments"])[np.diagonal(matrices["V"]) == 0]
        cause = "R0 is infinite: some infectious people never stop being so."
        cause += f" Nobody leaves {', '.join(stuck)}." * bool(len(stuck))
        remedy = "Give them a rate of recovery or death, or look for a misprint in their equation."
        raise refuse(case.place("parameters"), cause, remedy)
    _check_against_eigenvalues(snapshot, problem, numbers[0])
    return problem, numbers, matrices
