"""Loading a config."""

import logging
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tbsim import limits
from tbsim.config.case import Case
from tbsim.config.overrides import apply_override
from tbsim.config.resolve import Layer, resolve, time_faults
from tbsim.config.schema import Config
from tbsim.config.study_schema import EnsembleSettings
from tbsim.config.variants import Listed, take_lists, variants
from tbsim.errors import Fault, Place, collecting, quote, raise_any, refuse
from tbsim.experiment.references import reference_faults
from tbsim.experiment.warnings import config_warnings
from tbsim.model.loader import builtin_name, load_model
from tbsim.model.model import Model
from tbsim.parsing.nodes import Key, Map, adopt, locate
from tbsim.parsing.validation import validate
from tbsim.parsing.yaml_file import read_yaml
from tbsim.system.building import build_system
from tbsim.system.ranges import range_faults

Source = str | os.PathLike[str] | Mapping[str, Any]
ONLY_CASE = "run"
_MODEL_KEYS = {"extends", "compartments", "flows", "equations"}


@dataclass(frozen=True, eq=False)
class Experiment:
    """A checked config. Only `name`, `title` and `resolved` are public."""

    name: str
    cases: tuple[Case, ...] = field(repr=False)
    config: Config = field(repr=False)
    nodes: Map = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)

    @property
    def title(self) -> str:
        """The config's title, or else its name."""
        return self.config.title or self.name

    @property
    def has_cases(self) -> bool:
        """Whether the config has `cases`, or a list that makes some."""
        return bool(self.config.cases) or self.cases[0].name != ONLY_CASE

    def only(self, names: Collection[str]) -> "Experiment":
        """With only some of its cases."""
        return replace(self, cases=tuple(case for case in self.cases if case.name in names))

    def as_one_case(self) -> "Experiment":
        """With its first case standing for all."""
        config = self.config.model_copy(update={"cases": []})
        return replace(self, config=config, cases=(replace(self.cases[0], name=ONLY_CASE),))

    def place(self, *path: Key) -> Place:
        """Where an entry was written."""
        return locate(self.nodes, *path)

    def study(self) -> EnsembleSettings:
        """The `ensemble` section."""
        if self.config.ensemble is None:
            remedy = "Add one, such as `ensemble: {vary: {beta: {low: 10, high: 18}}}`."
            raise refuse(self.place(), "the config has no `ensemble` section.", remedy)
        return self.config.ensemble

    def swept(self, case: Case, scheme: str, h: float) -> Case:
        """One run of a sweep."""
        place = self.place("sweep", "h") if self.config.sweep.h else case.place("h")
        return replace(case, places={**case.places, "h": place}).replace(scheme=scheme, h=h)

    def headings(self) -> list[tuple[Case, str, str]]:
        """Each case, with the ending of its files' names and the title of its figures."""
        if not self.has_cases:
            return [(self.cases[0], "", self.config.title)]
        start = f"{self.config.title}: " * bool(self.config.title)
        return [(case, f"-{case.name}", start + case.label) for case in self.cases]

    def by_case(self, results: Mapping[str, Any]) -> Any:
        """Results as JSON has them: under "cases" only if the config has cases."""
        return {"cases": results} if self.has_cases else results[ONLY_CASE]

    def resolved(self) -> dict[str, Any]:
        """The config with every default filled in; `load` takes it, and needs no other file."""
        studies = {"plots", "figures", "sweep", "ensemble", "fit", "control"}
        shared = self.config.model_dump(include=studies, exclude_unset=True)
        swept = bool(self.config.sweep.schemes)
        if not self.has_cases:
            return self.cases[0].written(swept) | shared
        cases = [{"name": case.name} | case.written(swept) for case in self.cases]
        return {"title": self.config.title, "cases": cases} | shared


def _named_variants(
    config: Config, root: Map, lists: dict[int, list[Listed]], faults: list[Fault]
) -> Iterator[tuple[str, list[Layer]]]:
    """The name and the layers of each case. `lists` has those of the root and of each case."""
    written: list[Any] = list(zip(config.cases, root.get("cases") or (), strict=True))
    for number, case in enumerate(written or [None], start=1):
        layers: list[Any] = [(config, root), *([case] if case else [])]
        name = [case[0].name or f"case{number}"] if case else []
        title = [case[0].title or name[0]] if case else []
        for own, names, titles in variants(layers, [lists[id(n)] for _, n in layers], faults):
            if titles:
                labelled = own[-1][0].model_copy(update={"title": ", ".join(title + titles)})
                own[-1] = labelled, own[-1][1]
            yield "_".join(name + names) or ONLY_CASE, own


def _cases(
    named: Iterable[tuple[str, list[Layer]]], folder: Path, faults: list[Fault]
) -> Iterator[Case]:
    models: dict[object, Model | None] = {}
    names: set[str] = set()
    for name, layers in named:
        if name in names:
            cause = f"two cases are named {quote(name)}."
            faults.append(
                Fault(locate(layers[-1][1], "name"), cause, "Give each case its own `name`.")
            )
        names.add(name)
        if len(names) > limits.CASES:
            cause = f"the cases and their lists make more than the limit of {limits.CASES} cases."
            raise refuse(
                locate(layers[0][1], "cases"), cause, "Remove some cases, or shorten their lists."
            )
        settings, nodes = layers[-1 if "model" in layers[-1][0].model_fields_set else 0]
        key = settings.model if isinstance(settings.model, str) else id(settings.model)
        if key not in models:
            models[key] = None
            with collecting(faults):
                models[key] = load_model(settings.model, folder, locate(nodes, "model"))
        if model := models[key]:
            case = resolve(name, model, layers, faults)
            faults += (of_time := list(time_faults(case)))
            with collecting(faults):
                end = None if of_time else case.settings.t_end
                faults += range_faults(build_system(case), end)
            yield case


def holds_model(entries: Mapping[str, Any]) -> bool:
    """Whether a file's entries are those of a model, and not of a config."""
    return not _MODEL_KEYS.isdisjoint(entries) and "model" not in entries


def read(source: Source, overrides: Mapping[str, Any] | None, faults: list[Fault]) -> Experiment:
    """As `load`, but what can be read past goes to `faults`."""
    if isinstance(source, Mapping):
        root, folder, name = adopt(source, Place("config")), Path(), "config"
        model = "{...}" * holds_model(root)
    elif not isinstance(source, str | os.PathLike):
        raise TypeError(f"A config is a path or a mapping, and not a {type(source).__name__}.")
    elif not (path := Path(source)).exists() and (builtin := builtin_name(source)):
        root, model = Map(Place(builtin)), builtin
    else:
        root, folder, name = read_yaml(path, faults), path.parent, path.stem
        model = path.name * holds_model(root)
    if model:
        remedy = (
            f"Write a config file with `model: {model}` and a length such as `t_end: 20`, and use "
            "that instead."
        )
        raise refuse(root.place, "this is a model, and a config is needed here.", remedy)
    for key, value in (overrides or {}).items():
        apply_override(root, key, value)
    written = [root, *(root["cases"] if isinstance(root.get("cases"), list) else ())]
    lists = {id(nodes): take_lists(nodes) for nodes in written if isinstance(nodes, Map)}
    config = validate(Config, root, faults)
    cases = tuple(_cases(_named_variants(config, root, lists, faults), folder, faults))
    sound = not faults
    for case in cases:
        faults += reference_faults(case, config, root, sound)
    warnings = tuple(
        dict.fromkeys(map(str, () if faults else config_warnings(config, root, cases)))
    )
    for warning in warnings:
        logging.getLogger("tbsim").warning("Warning: %s", warning)
    return Experiment(name=name, cases=cases, config=config, nodes=root, warnings=warnings)


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Experiment:
    """Read and check a config.

    Args:
        source: A file's path, or a mapping with the same keys.
        overrides: Values for dotted keys, such as {"parameters.beta": 10}, for every case.

    Returns:
        An `Experiment`, which the other functions take.

    Raises:
        InputError: With every fault that was found.

    Example:
        >>> experiment = tbsim.load({"model": "sir", "t_end": 20}, {"parameters.beta": 2})
        >>> experiment.resolved()["parameters"]["beta"]
        2.0
    """
    faults: list[Fault] = []
    with collecting(faults):
        experiment = read(source, overrides, faults)
    raise_any(faults)
    return experiment
