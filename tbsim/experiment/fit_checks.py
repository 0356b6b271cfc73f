"""Faults in what a config's `fit` section names."""

from collections.abc import Collection, Iterator, Mapping

from tbsim.config.case import Case
from tbsim.config.fit_schema import FitSettings
from tbsim.errors import Fault, collecting, located, quote, suggest
from tbsim.formulas.tree import Formula
from tbsim.model.names import CLOCK, unknown_names
from tbsim.parsing.nodes import Key, Map, locate
from tbsim.system.ranges import broken_ends, describe, wholly_out_of_range

Named = tuple[str, tuple[Key, ...]]


def outputs_named(fit: FitSettings) -> Iterator[Named]:
    """Each name that must be a compartment or an output, with its path in the config."""
    for key in ("observe", "likelihood", "correlated", "take", "series"):
        named = getattr(fit, key)
        yield from ((n, ("fit", key, n)) for n in (named if isinstance(named, dict | list) else ()))
    if forecast := fit.forecast:
        yield from ((name, ("fit", "forecast", "averted")) for name in forecast.averted)
        yield from [(forecast.show, ("fit", "forecast", "show"))] if forecast.show else []


def _formula_faults(
    case: Case,
    formulas: Mapping[str, Formula],
    known: Collection[str],
    root: Map,
    path: tuple[str, ...],
) -> list[Fault]:
    faults: list[Fault] = []
    for name, formula in formulas.items():
        place, subject = locate(root, *path, name), ".".join(path)
        with collecting(faults), located(place, subject):
            (case.model.compartment if path[-1] == "initial" else case.model.members)(name)
        faults += unknown_names(formula, known, case.model.compartments, place, f"{subject}.{name}")
    return faults


def _path_faults(case: Case, fit: FitSettings, root: Map) -> Iterator[Fault]:
    parameters = case.model.spec.parameters
    for name in fit.paths:
        place = locate(root, "fit", "paths", name)
        if name not in parameters:
            cause = f"fit.paths: the model has no parameter {quote(name)}."
            yield Fault(place, cause, suggest(name, parameters))
        elif parameters[name].kind != "number" or case.settings.parameters[name].tree != 0.0:
            yield Fault(
                place,
                f"{name} cannot be under `paths`, which needs a parameter with the value 0 and "
                "`kind: number`.",
                f"Add a parameter `{name}_path: {{value: 0, kind: number}}` to the model, multiply "
                f"{name} by exp({name}_path) where it is used, and estimate that path.",
            )
        elif name in (*fit.priors, *fit.from_data):
            yield Fault(
                place,
                f"{name} is under `paths`, and is also set elsewhere, under `priors` or "
                "`from_data`.",
                "Keep one of them.",
            )


def fit_faults(case: Case, fit: FitSettings, root: Map) -> list[Fault]:
    """For a section whose settings all exist."""
    faults, model = list(_path_faults(case, fit, root)), case.model
    for name, ends in fit.estimate.items():
        setting, place = case.setting(name), locate(root, "fit", "estimate", name)
        faults += [
            Fault(
                place,
                describe(bound, value, " at this bound"),
                "Narrow the range from `low` to `high`.",
            )
            for bound, value in broken_ends(case, setting, ends.low, ends.high)
            if bound.key in setting.keys
        ][:1]
    for name, prior in fit.priors.items():
        if cause := wholly_out_of_range(case, case.setting(name), *prior.span):
            place = locate(root, "fit", "priors", name)
            faults.append(
                Fault(
                    place,
                    f"no value in the prior's range is allowed: {cause}",
                    "Change `low` and `high` so that they include allowed values.",
                )
            )
    for name, spec in fit.from_data.items():
        if spec.take == "series" and name not in model.spec.parameters:
            place = locate(root, "fit", "from_data", name)
            faults.append(
                Fault(
                    place,
                    f"`take: series` works only for a parameter, and {name} is not one.",
                    "Name a parameter, or take one number from the series, as with `take: first`.",
                )
            )
    known = [*model.spec.parameters, *CLOCK]
    for name, errors in fit.series.items():
        if errors.when:
            place = locate(root, "fit", "series", name, "when")
            subject = f"fit.series.{name}.when"
            faults += unknown_names(errors.when, known, model.compartments, place, subject)
    for title, changes in fit.forecast.scenarios.items() if fit.forecast else ():
        path = ("fit", "forecast", "scenarios", title)
        faults += _formula_faults(case, changes, known, root, path)
    if run_in := fit.run_in:
        anything = [*known, *model.compartments, *model.spec.definitions, "N"]
        for key, names in (
            ("parameters", known),
            ("initial", [*model.spec.parameters, *model.compartments]),
            ("sets", anything),
        ):
            faults += _formula_faults(
                case, getattr(run_in, key), names, root, ("fit", "run_in", key)
            )
        for name in run_in.sets.keys() & fit.estimate.keys():
            place = locate(root, "fit", "estimate", name)
            faults.append(
                Fault(
                    place,
                    f"{name} is computed under `run_in.sets`, so it cannot be estimated too.",
                    "Remove it from `estimate` or from `run_in.sets`.",
                )
            )
    return faults
