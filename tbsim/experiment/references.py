"""Faults in the names that a config's plots and studies use."""

from collections.abc import Iterable, Iterator

from tbsim.config.case import Case
from tbsim.config.plot_schema import FIGURES
from tbsim.config.schema import Config
from tbsim.errors import Fault, collecting, located, quote, suggest
from tbsim.experiment.control_checks import control_faults
from tbsim.experiment.fit_checks import fit_faults, outputs_named
from tbsim.parsing.nodes import Key, Map, locate
from tbsim.system.ranges import wholly_out_of_range


def _check_settings(case: Case, names: Iterable[str], root: Map, *path: str) -> Iterator[Fault]:
    faults: list[Fault] = []
    taken: dict[str, str] = {}
    for name in names:
        place = locate(root, *path, name)
        with collecting(faults), located(place, ".".join(path)):
            for key in case.setting(name).keys:
                if taken.setdefault(key, name) != name:
                    cause = f"{quote(name)} and {quote(taken[key])} both set {key}."
                    faults.append(Fault(place, cause, "Keep one of the two."))
    yield from faults


def reference_faults(case: Case, config: Config, root: Map, sound: bool) -> list[Fault]:
    """Faults in what the plots and studies name. Only a `sound` case can be looked into."""
    faults: list[Fault] = []
    columns: list[tuple[str, tuple[Key, ...]]] = []
    for index, plot in enumerate(config.plots):
        columns += [(name, ("plots", index)) for name in plot.names]
        for name in plot.show if plot.lagged or plot.type == "lag" else ():
            if name in case.model.columns and name not in case.model.compartments:
                cause = f"{name} is an output, and only compartments have a delayed value."
                faults.append(
                    Fault(
                        locate(root, "plots", index),
                        cause,
                        "Name only compartments under this plot's `show`.",
                    )
                )
    figures = [*FIGURES, *(plot.name for plot in config.plots if plot.name)]
    for name in (name for name in config.figures if name not in figures):
        cause = f"figures: tbsim draws no figure named {quote(name)}."
        faults.append(Fault(locate(root, "figures", name), cause, suggest(name, figures)))
    if ensemble := config.ensemble:
        known = [*case.model.columns, *case.model.peaks, "R0", "r0"]
        for name in (name for name in ensemble.outputs if name not in known):
            cause = f"ensemble: the model has no compartment or output {quote(name)}."
            faults.append(Fault(locate(root, "ensemble", "outputs"), cause, suggest(name, known)))
        for key in ("vary", "grid", "draws"):
            faults += _check_settings(case, getattr(ensemble, key), root, "ensemble", key)
        for name, distribution in () if faults else ensemble.vary.items():
            if cause := wholly_out_of_range(case, case.setting(name), *distribution.span):
                place = locate(root, "ensemble", "vary", name)
                faults.append(
                    Fault(
                        place,
                        f"no sample can run, because {cause}",
                        "Change `low` and `high` so that they include allowed values.",
                    )
                )
    if fit := config.fit:
        columns += outputs_named(fit)
        for key in ("estimate", "priors", "from_data"):
            faults += _check_settings(case, getattr(fit, key), root, "fit", key)
        faults += () if faults else fit_faults(case, fit, root)
    if control := config.control:
        faults += _check_settings(case, control.controls, root, "control", "controls")
        faults += () if faults or not sound else control_faults(case, control, root)
    for name, path in columns:
        with collecting(faults), located(locate(root, *path), str(path[0])):
            case.model.column(name)
    return faults
