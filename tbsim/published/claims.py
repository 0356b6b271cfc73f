"""Each printed number or claim, beside what recomputing it gives."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tbsim.analysis.reproduction import r0
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.stability import stability
from tbsim.arrays import Array
from tbsim.experiment.loading import Experiment, load
from tbsim.solvers.simulate import simulate
from tbsim.solvers.solution import BaseSolution

Claim = dict[str, str]
Results = Mapping[str, Any]
"""By config name: a figure's solutions, or a table's sweep."""
_TREATED: dict[str, Any] = {"parameters": {"t2s": 17, "t2m": 17, "t2x": 17}}
_NO_CURES = {"parameters": {"P1": 0, "P2": 0}}
_PUBLISHED = {"scheme": "nsfd-published"}


def _claim(what: str, printed: str, recomputed: str, agrees: bool, reason: str) -> Claim:
    verdict = "agrees" if agrees else "differs"
    return {
        "claim": what,
        "printed": printed,
        "recomputed": recomputed,
        "verdict": verdict,
        "reason": reason,
    }


def _numbers(what: str, printed: Sequence[str], values: Iterable[float], reason: str) -> Claim:
    """Numbers agree if they round to every printed digit."""
    pairs = list(zip(printed, values, strict=True))
    rounded = [f"{value:.{len(text.partition('.')[2])}f}" for text, value in pairs]
    claim = _claim(what, ", ".join(printed), ", ".join(rounded), rounded == list(printed), reason)
    gap = max(abs(float(text) - value) for text, value in pairs)
    if claim["verdict"] == "differs" and gap < 2e-4:
        claim |= {"verdict": "nearly agrees", "reason": f"{reason} The largest gap is {gap:.1e}."}
    return claim


def _run(config: Mapping[str, Any]) -> BaseSolution:
    return simulate(load(config))["run"]


def _eigenvalues(experiment: Experiment, y: Array) -> Array:
    snapshot = Snapshot(experiment.cases[0], 0.0)
    return np.sort(np.linalg.eigvals(snapshot.system().rhs([0.0]).at(y[None]).jacobian[0]).real)


def _equilibria(config: Mapping[str, Any]) -> list[dict[str, Any]]:
    return stability(load(config))["run"]["equilibria"]  # type: ignore[no-any-return]


def _thresholds(printed: Any) -> Iterator[Claim]:
    found = r0(load({}))["run"]["thresholds"]
    for name, text in printed["thresholds"].items():
        at = r0(load({"parameters": dict.fromkeys(name.split("="), text)}))["run"]
        number = at["strains"][at["threshold_details"][name]["strains"][0]]
        reason = f"At the printed rate the strain's R0 is {number:.4f}."
        if "=" in name:
            reason += (
                " The inequality's denominator has the constant 1.050, where the model gives 0.488."
            )
        yield _numbers(f"Least {name} for control", [text], [found[name]], reason)


def _verdicts(printed: Any, results: Results) -> Iterator[Claim]:
    for table, divergent in printed["divergent"].items():
        for row in results[table]:
            listed = row["h"] in map(float, divergent[row["scheme"]])
            stated, gap = "divergent" if listed else "convergent", row["end_gap"]
            reason = f"It ends {gap:.2g} of the population from the model."
            reason = reason if np.isfinite(gap) else "It does not stay finite."
            if stated != row["verdict"] and row["scheme"] == "sfd":
                reason += (
                    " The explicit scheme needs |eigenvalue| h^α below 2^α, which is at most 2, "
                    "and the papers' own eigenvalue -2.0882 is past that at h = 1."
                )
            what = f"Table {table[-1]}: {row['scheme']} at h = {row['h']:g}"
            yield _claim(what, stated, row["verdict"], stated == row["verdict"], reason)


def _scheme_claims() -> Iterator[Claim]:
    hard = _TREATED | {"derivative": {"alpha": 0.5}, "h": 1, "t_end": 100}
    published, sound = _run(hard | _PUBLISHED).minimum, _run(hard).minimum
    yield _claim(
        "NSFD keeps the solution positive",
        "always",
        f"least value {published:.0f} at α = 0.5, h = 1 and t2s = t2m = t2x = 17",
        published >= 0,
        f"Treatment and recovery are taken at the old time. With nsfd the least is {sound:.2g}.",
    )
    limit = _run(_PUBLISHED | {"h": 1e-5, "t_end": 1, "output_step": 1})["Is"][-1]
    model = _run({"scheme": "adaptive", "t_end": 1})["Is"][-1]
    yield _claim(
        "NSFD approximates the model",
        "yes",
        f"at order 1, Is(1) is {limit:.1f} at h = 1e-5, and the model's is {model:.1f}",
        abs(limit / model - 1) < 0.01,
        "It has the model's equilibria. But φ/h for the infectious compartments tends to "
        "(d + δ)/(γ + t2) and not to 1, so they run on a different clock.",
    )


def _shared(printed: Any, results: Results) -> Iterator[Claim]:
    values = [value[0] for value in _equilibria({"parameters": {"beta": 0.1}})[0]["eigenvalues"]]
    reason = "The printed Jacobian omits (1 − λ)β from the I diagonals; these values include it."
    what = "Eigenvalues at the disease-free state, β = 0.1"
    yield _numbers(what, printed["disease_free_eigenvalues"], values, reason)
    yield from _thresholds(printed)
    yield from _scheme_claims()
    yield from _verdicts(printed, results)


def _variable_order(printed: Any, results: Results) -> Iterator[Claim]:
    values = _eigenvalues(load({}), results["fig2"]["alpha-0.95"].y[-1])
    reason = "Taken at the end of Fig. 2's run, as the text describes. We have not found the cause."
    yield _numbers("Endemic eigenvalues", printed["endemic_eigenvalues"], values, reason)
    number = r0(load(_TREATED))["run"]["r0"]
    reason = "The text has the disease dying out there, so the caption is likely a slip."
    yield _claim("R0 in Fig. 7's caption", "above 1", f"{number:.4f}", number > 1, reason)
    yield from _shared(printed, results)


def _constant_order(printed: Any, results: Results) -> Iterator[Claim]:
    run = {"model": "tb-lost-reinfection", "derivative": {"alpha": 0.8}, "h": 1, "t_end": 100}
    values = _eigenvalues(load(_NO_CURES), _run(run | _NO_CURES | _PUBLISHED).y[-1])
    reason = (
        "The Jacobian of tb with P1 = P2 = 0, at the t = 100 state of tb-lost-reinfection under "
        "nsfd-published with α = 0.8 and h = 1."
    )
    yield _numbers("Endemic eigenvalues", printed["endemic_eigenvalues"], values, reason)
    yield from _shared(printed, results)


def _delay(printed: Any, results: Results) -> Iterator[Claim]:
    state = printed["endemic_state"]
    for model, reason in (
        (
            "tb-lost-reinfection",
            "The update formulas use the new R before it is computed. Reading it as 0 there loses "
            "the people reinfected from R, and gives the printed state.",
        ),
        ("tb-delay-published", "The model as printed keeps the people reinfected from R."),
    ):
        stable = next(e for e in _equilibria({"model": model}) if e["stable"])
        what, values = (
            f"Endemic {', '.join(state)}, with {model}",
            [stable["state"][n] for n in state],
        )
        yield _numbers(what, list(state.values()), values, reason)
    roots = np.sort(np.roots(np.array(printed["polynomial"], float)).real)
    own = ", ".join(f"{value[0]:.4f}" for value in stable["eigenvalues"])
    reason = f"From the printed coefficients. The model's own endemic eigenvalues are {own}."
    yield _numbers("Real parts of the roots of (16)", printed["real_parts"], roots, reason)
    for label, changes in (
        ("β = 0.1", {"parameters": {"beta": 0.1}}),
        ("t2s = t2m = t2x = 17", _TREATED),
    ):
        config = {"model": "tb-delay-published"} | changes
        critical, number = _equilibria(config)[0]["critical_delay"], r0(load(config))["run"]["r0"]
        yield _claim(
            f"Lemma 2, at {label} (R0 = {number:.2f})",
            "with R0 < 1 the disease-free state is stable at every delay",
            f"lost at τ = {critical:.4f}" if critical else "stable at every delay",
            critical is None,
            "Fast treatment of people counted a delay earlier overshoots, and a pair of roots "
            "crosses the imaginary axis."
            if critical
            else "No root reaches the imaginary axis.",
        )
    means = [solution["R"].mean() for solution in results["fig10"].values()]
    yield _claim(
        "A longer delay lowers R(t)",
        "yes",
        "mean R at τ = 0, 0.3, 1 and 2: " + ", ".join(f"{mean:.1f}" for mean in means),
        bool((np.diff(means) < 0).all()),
        "Over the runs of Fig. 10, at order 1. The equilibrium is the same at every delay.",
    )


def _distributed_order(printed: Any, results: Results) -> Iterator[Claim]:
    reason = (
        "Headed as inertia, these are the state at t = 20, with tb-lost-reinfection, "
        "nsfd-published, h = 0.2 and P1 = P2 = 0."
    )
    for name, texts in printed["table2"].items():
        what = f"Table 2: q = δ(α − {name.partition('-')[2]})"
        yield _numbers(what, texts, results["table2"][name].y[-1], reason)
    mass, constant = results["fig4"].values()
    gap = np.abs(mass.y - constant.y).max()
    what, reason = "δ(α − 0.75) gives the constant order 0.75", "A point mass is exact."
    yield _claim(what, "yes", f"largest difference {gap:.2g}", gap < 1e-9, reason)
    explicit = results["fig2"]["sfd"]
    yield _claim(
        "SFD is unstable at h = 2",
        "yes",
        explicit.status,
        explicit.status == "diverged",
        explicit.message,
    )


CLAIMS: dict[str, Callable[[Any, Results], Iterator[Claim]]] = {
    "variable-order": _variable_order,
    "constant-order": _constant_order,
    "delay": _delay,
    "distributed-order": _distributed_order,
}
