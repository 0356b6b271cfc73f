"""The best controls for each case, with what a paper would print about them."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from tbsim.analysis.notes import derivative_notes
from tbsim.arrays import Progress, no_progress, part_of
from tbsim.config.case import Case
from tbsim.config.control_schema import ControlSettings
from tbsim.errors import raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.studies.control.problem import Problem
from tbsim.studies.control.ranking import rank
from tbsim.studies.control.replay import Replay, replay
from tbsim.studies.control.search import Answer, Search
from tbsim.studies.control.starts import OverBudget
from tbsim.system.grid import default_step, row_times, run_faults


def _total(problem: Problem, run: Replay, name: str) -> float:
    model = problem.case.model
    return float(run.ends[model.size + model.cumulative.index(name)])


def _rise(problem: Problem, first: Replay, second: Replay, name: str) -> float:
    """From one run's total to another's; 0 if that is within the solver's error."""
    before, after = _total(problem, first, name), _total(problem, second, name)
    return (
        0.0 if abs(after - before) <= problem.case.settings.rtol * abs(before) else after - before
    )


def _counted(problem: Problem) -> dict[str, str]:
    """The totals to compare, by their labels, with the one that ranks strategies first."""
    objective, model = problem.objective, problem.plain_case.model
    first = {str(problem.settings.effect.written): objective.effect} if objective.effect else {}
    names = [name for name in model.spec.outputs if name in model.cumulative]
    names = [name for name in names if model.spec.outputs[name].headline] or names
    fallback = {"new infections": objective.infections} if objective.infections else {}
    return first | dict(zip(names, names, strict=True)) | fallback


def _averted(problem: Problem, run: Replay, free: Replay) -> Iterator[dict[str, Any]]:
    for label, name in _counted(problem).items():
        own, base = _total(problem, run, name), _total(problem, free, name)
        share = (base - own) / base if base else np.nan
        yield {
            "output": label,
            "with": own,
            "without": base,
            "averted": base - own,
            "averted_share": share,
        }


def _warnings(problem: Problem, answer: Answer, free: Replay) -> Iterator[str]:
    if answer.replay.solution.message:
        yield f"With the controls: {answer.replay.solution.message}"
    if free.solution.message:
        yield f"Without the controls: {free.solution.message}"
    if not answer.converged and answer.replay.finished:
        over = (answer.replay.outcomes[1:] > problem.limits).any()
        yield (
            f"The search did not converge to the tolerance {problem.tolerance:g}, so these "
            f"controls may not be the best{', and they break a budget' * bool(over)}. Their cost "
            f"has a relative error of about {answer.error:.1g}, and could still fall by about "
            f"{answer.gap:.1g} of its value. Raise control.tolerance, soften any steep penalty, or "
            "add a small multiple of each control's square to the cost."
        )
    if answer.concave and any(len(profile.junctions) for profile in answer.profiles):
        yield (
            "The cost is concave in a control, as a square root is. Each bound is then a local "
            "optimum, so other switch times may do better. A linear or a square cost avoids this."
        )
    if answer.rivals:
        yield (
            f"Searches from different first guesses ended at costs from {min(answer.starts):.6g} "
            f"to {max(answer.starts):.6g}, so there may be several local optima. This is the best "
            "of them; raise control.starts to look for a better one."
        )


def _notes(problem: Problem, answer: Answer, controlled: Case) -> Iterator[str]:
    for name, profile in zip(problem.names, answer.profiles, strict=True):
        if profile.singular:
            yield (
                f"{name} has a singular arc: it stays between its bounds although the cost is "
                "linear in it. The cost hardly depends on its exact values there."
            )
    if answer.switch_error > problem.tolerance**0.5 * problem.end / 30 and answer.converged:
        yield (
            "The cost hardly depends on the exact switch times, which are known only to about "
            f"{answer.switch_error:.1g} {problem.case.time_unit}s."
        )
    if problem.free.instants.any() and problem.settings.final_cost:
        yield (
            "With this derivative the state follows a control at once, so a control can lower the "
            "final cost for nothing by jumping at the last instant."
        )
    if not _counted(problem):
        yield "To see what the controls avert, give the model an output with `cumulative: true`."
    yield from derivative_notes([controlled])


def _strategies(
    problem: Problem, full: Answer, free: Replay, progress: Progress
) -> list[dict[str, Any]]:
    """Each subset of the controls at its own optimum, against none."""
    names, effect, price = (
        problem.names,
        next(iter(_counted(problem).values())),
        problem.objective.price,
    )
    subsets = [list(s) for size in range(1, len(names)) for s in combinations(names, size)]

    def row(subset: list[str], run: Replay | None, status: str) -> dict[str, Any]:
        numbers = dict.fromkeys(("cost", "price", "averted"), np.nan)
        if run and status == "converged":
            numbers = {
                "cost": float(run.outcomes[0]),
                "price": _rise(problem, free, run, price),
                "averted": _rise(problem, run, free, effect),
            }
        return {"strategy": " + ".join(subset) or "none"} | numbers | {"status": status}

    rows = [row([], free, "converged")]
    for index, subset in enumerate([*subsets, names]):
        answer = full
        if subset != names:
            own = Problem(problem.plain_case, problem.settings, subset)
            search = Search(own, part_of(progress, index, len(subsets)))
            try:
                search.starts.check_budgets()
            except OverBudget:
                rows.append(row(subset, None, "over budget"))
                continue
            answer = search.run()
        rows.append(
            row(subset, answer.replay, "converged" if answer.converged else "not converged")
        )
    return rank(rows, problem.tolerance**0.5 / 10)


def _solve(search: Search, progress: Progress) -> tuple[dict[str, Any], Case]:
    problem, settings = search.problem, search.problem.settings
    answer, free = search.run(), replay(problem, None, lambda _: progress(0.0))
    run, scale = answer.replay, float(np.abs(answer.replay.parts).sum())
    controlled = problem.with_controls(problem.plain_case, answer.formulas).replace(
        scheme="adaptive"
    )
    t = row_times(problem.end, problem.case.settings.output_step or default_step(problem.end))
    profiles = dict(zip(problem.names, answer.profiles, strict=True))
    parts = zip(problem.objective.labels, run.parts.tolist(), free.parts.tolist(), strict=True)
    budgets = zip(
        settings.budgets, run.outcomes[1:].tolist(), answer.shadow_prices.tolist(), strict=True
    )
    result: dict[str, Any] = {
        "converged": answer.converged,
        "cost": float(run.outcomes[0]),
        "cost_without": float(free.outcomes[0]),
        "cost_error": answer.error * scale,
        "stationarity": answer.gap,
        "parts": [{"part": label, "with": own, "without": base} for label, own, base in parts],
        "budgets": [
            {
                "spend": str(b.spend.written),
                "at_most": b.at_most,
                "spent": spent,
                "shadow_price": price,
            }
            for b, spent, price in budgets
        ],
        "averted": list(_averted(problem, run, free)),
        "switches": {name: profile.switches.tolist() for name, profile in profiles.items()},
        "search": {"starts": answer.starts, "steps": answer.steps, "gradients": answer.gradients},
        "time_unit": problem.case.time_unit,
        "notes": list(_notes(problem, answer, controlled)),
        "warnings": list(_warnings(problem, answer, free)),
        "t": t,
        "controls": {name: profile(t) for name, profile in profiles.items()},
        "with": run.solution,
        "without": free.solution,
    }
    if settings.subsets:
        result["strategies"] = rows = _strategies(problem, answer, free, progress)
        result["ranked_by"] = {
            "price": problem.objective.price_label,
            "effect": next(iter(_counted(problem))),
        }
        if failed := [row["strategy"] for row in rows if row["status"] == "not converged"]:
            result["converged"] = False
            result["warnings"].append(
                f"These strategies did not converge, and are not ranked: {'; '.join(failed)}."
            )
    return result, controlled


def _prepare(
    experiment: Experiment, settings: ControlSettings, case: Case, progress: Progress
) -> Search:
    """All that can refuse a case."""
    search = Search(Problem(case, settings, list(settings.controls)), progress)
    if settings.subsets and not _counted(search.problem):
        raise refuse(
            experiment.place("control", "subsets"),
            "the model counts nothing by which to rank the strategies.",
            "Add what is to be averted, such as `effect: beta*S*I/N`, to `control`.",
        )
    try:
        search.starts.check_budgets()
    except OverBudget as over:
        least, limits = over.args[0], search.problem.limits
        index = int(np.argmax((least - limits) / (np.abs(limits) + np.abs(least) + 1e-300)))
        raise refuse(
            experiment.place("control", "budgets", index),
            f"no controls within their bounds keep the budget{'s' * (len(limits) > 1)}: the "
            f"closest that they come is to spend {least[index]:.5g} on this one, whose at_most is "
            f"{limits[index]:g}.",
            "Raise at_most, or widen the controls' bounds.",
        ) from None
    return search


def controls_of(experiment: Experiment) -> ControlSettings:
    """The `control` section, if the cases can be run."""
    if experiment.config.control is None:
        remedy = (
            "Add one, such as `control: {controls: {t2m: {low: 0, high: 2}}, cost: Im + t2m^2}`."
        )
        raise refuse(experiment.place(), "the config has no `control` section.", remedy)
    raise_any(run_faults([case.replace(scheme="adaptive") for case in experiment.cases]))
    return experiment.config.control


def control(
    experiment: Experiment, *, progress: Progress = no_progress
) -> dict[str, dict[str, Any]]:
    """For each case: the controls that minimise the cost of the config's `control` section."""
    settings, cases, results = controls_of(experiment), experiment.cases, {}
    parts = 2 if settings.subsets else 1
    searches = [
        _prepare(experiment, settings, case, part_of(progress, parts * index, parts * len(cases)))
        for index, case in enumerate(cases)
    ]
    for index, (case, search) in enumerate(zip(cases, searches, strict=True)):
        results[case.name], own = _solve(
            search, part_of(progress, parts * (index + 1) - 1, parts * len(cases))
        )
        results[case.name]["controlled_config"] = own.written() | _carried(experiment)
    return results


def _carried(experiment: Experiment) -> dict[str, Any]:
    return experiment.config.model_dump(
        include={"plots", "figures", "ensemble"}, exclude_unset=True
    )


def controlled_config(experiment: Experiment, results: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """One config with every case's controls."""
    configs, shared = {n: r["controlled_config"] for n, r in results.items()}, _carried(experiment)
    if not experiment.has_cases:
        return dict(configs["run"])
    cases = [
        {"name": name} | {k: v for k, v in own.items() if k not in shared}
        for name, own in configs.items()
    ]
    return {"title": experiment.config.title, "cases": cases} | shared
