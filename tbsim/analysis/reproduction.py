"""Reproduction numbers, their thresholds and their elasticities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tbsim.analysis.bifurcation import strains_in
from tbsim.analysis.closed_form import closed_form
from tbsim.analysis.critical_delay import choose_delay, critical_delay
from tbsim.analysis.disease_free import reproduction_numbers
from tbsim.analysis.equilibria import EquilibriumProblem
from tbsim.analysis.r0_checks import checked_r0
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.thresholds import threshold
from tbsim.analysis.verdict import Linearised
from tbsim.arguments import argument
from tbsim.arrays import Array
from tbsim.config.case import Setting
from tbsim.errors import refuse
from tbsim.experiment.loading import Experiment
from tbsim.model.infection import new_infections

_NUDGE = 1e-5
_CONTOUR_POINTS = 81


def _elasticities(snapshot: Snapshot, numbers: Array) -> dict[str, Array]:
    """d ln R0 / d ln p for each parameter, in all and by strain, by central differences."""
    parameters = snapshot.case.settings.parameters
    # What is defined from others must follow them, so it is a setting only in a batch of its own.
    derived = [name for name, formula in parameters.items() if set(formula.names) & set(parameters)]
    batches = [[name for name in parameters if name not in derived], *([name] for name in derived)]
    found: dict[str, Array] = {}
    for names in filter(None, batches):
        varied = [Setting(name, (f"parameters.{name}",)) for name in names]
        values = np.array([snapshot.value(setting.keys[0]) for setting in varied])
        nudges = _NUDGE * np.eye(len(names))
        system = snapshot.system(varied, values * (1 + np.vstack([nudges, -nudges])))
        up, down = np.split(reproduction_numbers(system, snapshot.time), 2)
        with np.errstate(all="ignore"):
            slopes = np.where(up == down, 0.0, (up - down) / (2 * _NUDGE * numbers))
        found |= dict(zip(names, slopes.round(9) + 0.0, strict=True))
    return {name: found[name] for name in parameters}


def _fold_warning(name: str, found: Mapping[str, Any]) -> str:
    start = f"Backward bifurcation: R0 is 1 at {name} = {found['value']:.4g}, yet an endemic state"
    if found["need"] == "none needed":
        start = f"Backward bifurcation: R0 is below 1 at any {name}, yet an endemic state"
    if found["fold"] is None:
        return f"{start} persists at every value tried beyond that."
    return f"{start} persists until the fold at {name} = {found['fold']:.4g}."


def _invasion_warnings(snapshot: Snapshot, problem: EquilibriumProblem) -> list[str]:
    """The disease-free state may lack a species, such as a predator, that would invade it."""
    absent = np.flatnonzero((problem.free.y[0] == 0) & ~problem.infected)
    if not len(absent) or problem.free.growth[0]:
        return []
    jacobian = snapshot.system().rhs([snapshot.time]).at(problem.free.y).jacobian[0]
    modes, shapes = np.linalg.eig(jacobian[absent][:, absent])
    if modes.real.max() <= 1e-10 * np.abs(jacobian).max():
        return []
    invaders = absent[np.abs(shapes[:, modes.real.argmax()]) > 1e-9]
    names = ", ".join(snapshot.case.model.compartments[index] for index in invaders)
    return [
        f"R0 is taken at the disease-free state without {names}, which would grow there. With "
        f"{names} present, R0 does not say whether the disease spreads; tbsim stability does."
    ]


def _warnings(
    snapshot: Snapshot, problem: EquilibriumProblem, number: float, thresholds: Mapping[str, Any]
) -> list[str]:
    warnings = [_fold_warning(name, t) for name, t in thresholds.items() if t["backward"]]
    warnings += _invasion_warnings(snapshot, problem)
    model, system, free = snapshot.case.model, snapshot.system(), problem.free.y[0]
    if number >= 1 or problem.free.growth[0]:
        return warnings
    if endemic := problem.search(
        system, lambda face: bool(face[problem.infected].any())
    ).equilibria:
        strains = ", ".join(strains_in(model, np.sum([e.y for e in endemic], axis=0)))
        warnings.append(
            f"R0 is below 1, yet endemic states exist ({strains}): a backward bifurcation. "
            "A disease that is already established need not die out. tbsim stability lists those "
            "states."
        )
    own = Linearised.of(snapshot, system, problem.conservation, free)
    verdict, delay = own.verdict(), choose_delay(snapshot.case, None)
    state = "stable again" if verdict.word == "stable" else "unstable although R0 is below 1"
    critical = None
    if own.delays.any() and own.is_simple:
        critical = critical_delay(snapshot, problem, delay, own, free).value
    if delay and critical is not None and (now := delay.value(snapshot)) > critical:
        warnings.append(
            f"The delay {now:g} is past the critical delay {critical:.4g}: "
            f"the disease-free state is {state}."
        )
    elif verdict.word == "unstable":
        warnings.append(f"The disease-free state is {state}; tbsim stability has the details.")
    return warnings


def _common_setting(snapshot: Snapshot) -> Setting | None:
    """All the model's single treatment rates, tied."""
    spec = snapshot.case.model.spec
    rates = [
        n for n in spec.treatments if n in spec.parameters and spec.parameters[n].kind == "rate"
    ]
    return snapshot.case.setting("=".join(rates)) if len(rates) > 1 else None


def _contour(snapshot: Snapshot, axes: Mapping[str, tuple[float, float] | None]) -> dict[str, Any]:
    varied, grids = [snapshot.setting(name, argument("contour")) for name in axes], []
    if len(varied) != 2 or set(varied[0].keys) & set(varied[1].keys):
        raise refuse(
            argument("contour"),
            "a contour needs two different settings.",
            "Name one for each axis, such as beta and t2x.",
        )
    for setting, span in zip(varied, axes.values(), strict=True):
        if span is None:  # Wide enough to hold both the present value and the line R0 = 1.
            found = threshold(snapshot, setting)
            span = 0.0, 2 * max(*map(snapshot.value, setting.keys), found["value"] or 0.0) or 1.0
            low, high = snapshot.system([setting], np.array(span)).out_of_range
            span = 0.01 if low.any() else 0.0, 1.0 if high.any() else span[1]
        snapshot.check_range(setting, *span, argument("contour"))
        grids.append(np.linspace(*span, _CONTOUR_POINTS))
    system = snapshot.system(varied, np.stack(np.meshgrid(*grids), axis=-1))
    numbers = reproduction_numbers(system, snapshot.time, by_strain=False)
    return {
        "names": list(axes),
        "current": [snapshot.current(setting) for setting in varied],
        "members": [
            {key.removeprefix("parameters."): snapshot.value(key) for key in s.keys} for s in varied
        ],
        "x": grids[0],
        "y": grids[1],
        "r0": numbers.reshape(_CONTOUR_POINTS, _CONTOUR_POINTS),
    }


def _analyse(snapshot: Snapshot, vary: Sequence[str]) -> dict[str, Any]:
    case = snapshot.case
    names, (problem, numbers, matrices) = list(case.model.strains), checked_r0(snapshot)
    varied = [
        snapshot.setting(name, argument("vary"))
        for name in dict.fromkeys([*case.model.spec.treatments, *vary])
    ]
    dominant = np.flatnonzero(numbers[1:] >= numbers[1:].max() * (1 - 1e-9))
    details = {setting.name: threshold(snapshot, setting) for setting in varied}
    thresholds = {name: found["value"] for name, found in details.items()}
    if common := _common_setting(snapshot):
        details[common.name] = threshold(snapshot, common, every_strain=True)
    slopes, notes = _elasticities(snapshot, numbers), snapshot.notes() + snapshot.infection_notes()
    if growth := problem.free.growth[0]:
        notes.append(
            f"Without the disease the population {'grows' if growth > 0 else 'shrinks'} for ever, "
            "so R0 is computed from the share of it that each compartment settles at. If R0 is "
            "above 1, the number of infected people grows, but their share of the population can "
            "move the other way."
        )
    if numbers[0] > 0 and not numbers[1:].any():
        notes.append(
            "No strain can spread alone, yet together they do. If they are one disease, as in a "
            "host and its vector, give their compartments the same `strain`."
        )
    tied = len(dominant) > 1 and np.isclose(numbers[0], numbers[1:].max())
    if tied and numbers[0] > 0:
        notes.append(
            "Several strains share the highest R0, so raising a parameter and lowering it can "
            "change the overall R0 by different amounts. Its elasticities are those for raising it."
        )
    return {
        "r0": float(numbers[0]),
        "strains": dict(zip(names, numbers[1:].tolist(), strict=True)),
        "dominant": [names[index] for index in dominant],
        "thresholds": thresholds,
        "common_threshold": details[common.name]["value"] if common else None,
        "threshold_details": details,
        "elasticities": {
            p: float(e[1 + dominant].max() if tied else e[0]) for p, e in slopes.items()
        },
        "strain_elasticities": {
            strain: {p: float(e[1 + index]) for p, e in slopes.items()}
            for index, strain in enumerate(names)
        },
        "new_infections": new_infections(case.model, snapshot.infection, case.constant_parameters),
        "next_generation": matrices,
        "at": snapshot.time,
        "notes": notes,
        "warnings": _warnings(snapshot, problem, numbers[0], details),
    }


def r0(
    experiment: Experiment,
    *,
    vary: Sequence[str] = (),
    at: float | None = None,
    contour: Mapping[str, tuple[float, float] | None] | None = None,
    formula: bool = False,
) -> dict[str, dict[str, Any]]:
    """For each case: R0 in all and by strain, thresholds, elasticities and warnings."""
    results = {}
    for case in experiment.cases:
        snapshot = Snapshot.of(case.without_imports, at)
        results[case.name] = _analyse(snapshot, [vary] if isinstance(vary, str) else vary)
        results[case.name]["notes"] += [
            f"R0 is taken with {name} at 0, that is, without imported cases. Those keep arriving "
            "even if R0 is below 1."
            for name in case.model.spec.imports
            if Snapshot(case, snapshot.time).value(f"parameters.{name}")
        ]
        if formula:
            results[case.name]["formula"], notes = closed_form(snapshot)
            results[case.name]["notes"] += notes
        if contour:
            results[case.name]["contour"] = _contour(snapshot, contour)
    return results
