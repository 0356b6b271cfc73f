"""What a fit with priors says of its settings, its bands and its doubts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from tbsim.arrays import Array
from tbsim.studies.fit import report
from tbsim.studies.fit.bayesian.draws import Draws, interval
from tbsim.studies.fit.bayesian.forecast import curves
from tbsim.studies.fit.bayesian.mode import Mode, Optimum
from tbsim.studies.fit.bayesian.problem import Problem
from tbsim.studies.fit.bayesian.sampler import DISCARDED
from tbsim.studies.fit.bayesian.scores import value_at
from tbsim.studies.fit.chains import convergence_warning, diagnostics
from tbsim.studies.fit.observations import Z_95

_FAR = 3.3
"""Standard deviations; one score in a thousand is further out."""
_RIVAL = 6.0
"""An optimum whose cost is higher by this has a twentieth of the best one's density."""


def _named(problem: Problem) -> dict[str, Any]:
    return problem.scores.priors | problem.derived


def estimates(mode: Mode, draws: Draws) -> dict[str, dict[str, Any]]:
    """For each prior: the best fit, or a sampled posterior's median, and both intervals."""
    problem, found = mode.problem, {}
    best, count = problem.inputs(mode.point[None]), len(problem.scores.priors)
    scores = np.hstack([draws.points[:, :count], problem.derived_scores(draws.inputs)])
    for (name, prior), own in zip(_named(problem).items(), scores.T, strict=True):
        after = interval(draws.inputs[:, problem.column(name)])
        ends = value_at(prior, np.array([-Z_95, Z_95])).tolist()
        found[name] = {
            "value": float(after["median"] if draws.chain.size else best[0, problem.column(name)]),
            "low": float(after["low"]),
            "high": float(after["high"]),
            "determined": bool(0 < own.std() < 0.5),
            "at_bound": bool(prior.span != (None, None) and abs(np.median(own)) > 2.5),
            "prior_low": ends[0],
            "prior_high": ends[1],
        }
    return found


@np.errstate(all="ignore")
def bands(mode: Mode, draws: Draws, seed: int) -> dict[str, dict[str, Array]]:
    """For each series over its own and the later periods: the model, and what may be published."""
    problem, rng, found = mode.problem, np.random.default_rng([seed, 6]), {}
    inputs = np.vstack([problem.inputs(mode.point[None]), draws.inputs])
    for errors, (years, values) in zip(problem.errors, curves(problem, inputs), strict=True):
        new = interval(errors.as_published(years, np.tile(values[1:], (4, 1)), rng))
        found[errors.observed.name] = {"year": years, "fitted": values[0]} | interval(values[1:])
        found[errors.observed.name] |= {
            "predicted": interval(errors.as_published(years, values[1:], None))["median"],
            "predicted_low": new["low"],
            "predicted_high": new["high"],
        }
    return found


def posterior(mode: Mode, draws: Draws) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """The summary of a sampled posterior, each setting's diagnostics, and a warning."""
    problem, thinned = mode.problem, draws.thinned
    names = [*problem.scores.names, *problem.derived]
    columns = list(map(problem.column, names))
    traces = problem.inputs(thinned.reshape(-1, problem.size))[:, columns]
    traces = traces.reshape(*thinned.shape[:2], -1)
    r_hat, ess = diagnostics(np.where(np.isnan(traces), np.nanmedian(traces, axis=(0, 1)), traces))
    first = np.flatnonzero(mode.optima[0].stage.free)
    r_hat[first], ess[first] = diagnostics(draws.chain)
    warnings, before = convergence_warning(names, r_hat, ess), {}
    for name, prior in _named(problem).items():
        log, scores = prior.distribution.startswith("log"), np.linspace(-4, 4, 4001)
        values = value_at(prior, scores)
        grid = (np.geomspace if log else np.linspace)(values[0], values[-1], 400)
        shares = np.gradient(special.ndtr(np.interp(grid, values, scores)))
        before[name] = {"value": grid, "share": shares, "log": log}
    summary = {
        "converged": not warnings,
        "steps": len(draws.chain) + DISCARDED,
        "discarded": DISCARDED,
        "walkers": thinned.shape[1],
        "r_hat": float(r_hat.max()),
        "ess": float(ess.min()),
        "draws": dict(zip(names, draws.inputs[:, columns].T, strict=True)),
        "traces": {name: traces[:, :6, names.index(name)] for name in before},
        "priors": before,
    }
    pairs = zip(names, r_hat.tolist(), ess.tolist(), strict=True)
    return summary, {name: {"r_hat": r, "ess": e} for name, r, e in pairs}, warnings


def _solver_warnings(mode: Mode, residuals: Array) -> list[str]:
    problem, settings = mode.problem, mode.problem.case.settings
    tighter: dict[str, Any] = {
        "rtol": max(settings.rtol / 100, 1e-12),
        "h": (settings.h or 0) / 8 or None,
    }
    finer = replace(problem, runner=replace(problem.runner, case=problem.case.replace(**tighter)))
    shift = float(np.abs(finer.residuals(mode.point[None])[0] - residuals).max())
    if settings.scheme != "adaptive":
        return report.step_warning(shift)
    text = f"The solver's error moves the fit by up to {shift:.2g} standard errors. Lower rtol."
    return [text] * (shift > report.STEP_ERROR)


def warnings(mode: Mode, others: list[Optimum]) -> Iterator[str]:
    """Where an assumption of the method fails."""
    problem, first = mode.problem, mode.optima[0]
    residuals, count = problem.residuals(mode.point[None])[0], len(problem.observations)
    if not mode.converged:
        yield (
            "The search for the best fit did not converge, so the estimates and their intervals "
            "may be wrong. Raise fit.starts, or narrow the priors."
        )
    for other in others:
        moves = (other.point - first.point)[first.stage.free]
        far = np.linalg.norm(np.linalg.solve(first.root, moves)) > 3
        if other.converged and far and other.cost < first.cost + _RIVAL:
            name = np.array(problem.scores.owners)[first.stage.free][np.abs(moves).argmax()]
            yield (
                "Another start found a different fit that is about as good, and differs most in "
                f"{name}. The intervals may leave that fit out. Narrow the prior of {name} if you "
                "can."
            )
            break
    seen = problem.observations
    for name, own in zip(seen.names, seen.split(residuals[:count]), strict=True):
        if stats.chi2.sf(own @ own, len(own)) < 1e-3:
            yield (
                f"{name} is {np.sqrt(np.mean(own**2)):.1f} times as far from the fit as its errors "
                "allow, so the intervals are too narrow. Either the model misses something, or "
                f"`sd` or `independent` under fit.series.{name} is too small."
            )
    owners = np.array([*problem.derived, *problem.scores.owners])
    if strained := dict.fromkeys(owners[np.abs(residuals[count:]) > _FAR]):
        yield (
            f"The data pull {', '.join(strained)} far outside the prior's range. Either the prior "
            "is wrong here, or the setting stands in for something that the model lacks."
        )
    yield from _solver_warnings(mode, residuals)
    values = problem.scores.values(mode.point[None])[0]
    if trouble := problem.runner.trouble(values, problem.case.settings.t_end or 0.0):
        yield f"The fitted run has a problem. {trouble}"
