"""Looking at a config or a model without running it."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tbsim.config.schema import Config
from tbsim.config.variants import LISTABLE
from tbsim.errors import Fault, InputError, Place, collecting, located
from tbsim.experiment.description import misprints
from tbsim.experiment.loading import Experiment, Source, holds_model, load, read
from tbsim.experiment.study_size import check_size
from tbsim.model.loader import builtin_name
from tbsim.model.schema import ModelFile
from tbsim.parsing.fields import pick
from tbsim.parsing.yaml_file import read_yaml
from tbsim.system.grid import run_faults, step_faults

_SHORT_FORMS: dict[str, Any] = {
    "Derivative": {"const": "integer"},
    "Plot": {"enum": ["panels", "together", "lag"]},
    "Axis": {"type": "array"},
    "FromData": {"type": "string"},
    "Compartment": {"type": ["number", "string", "null"]},
    "Parameter": {"type": ["number", "string", "null", "object"], "required": ["values"]},
    "Flow": {"type": "null"},
    "Output": {"type": "null"},
}
"""What may stand in place of a section's mapping."""


def is_model(source: Source) -> bool:
    """Whether a source is a model, by name, path or mapping, and not a config."""
    if not isinstance(source, Mapping):
        # What cannot be read is left for `load` to report, and a pipe can be read only once.
        with suppress(InputError, OSError):
            return bool(builtin_name(source)) or (
                Path(source).is_file() and is_model(read_yaml(Path(source), []))
            )
        return False
    return holds_model(source)


def as_config(source: Source) -> Source:
    """The source if it is a config; for a model, a config that runs it as it is."""
    if not is_model(source):
        return source
    return {"model": source if isinstance(source, Mapping) else str(source)}


def load_either(source: Source, overrides: Mapping[str, Any] | None = None) -> Experiment:
    """A config, or a model with its defaults."""
    if (config := as_config(source)) is source:
        return load(source, overrides)
    loaded = load(config, overrides)
    stem = "model" if isinstance(source, Mapping) else Path(source).stem
    return replace(loaded, name=loaded.cases[0].model.builtin or stem)


def check(
    source: Source | Experiment, overrides: Mapping[str, Any] | None = None
) -> list[dict[str, Any]]:
    """Look for faults in a config or a model, without running it.

    Args:
        source: A path, a mapping, or what `load` returned.
        overrides: Values for dotted keys, as `load` takes them.

    Returns:
        Every fault, each with its `file`, `line`, `cause` and `remedy`.

    Example:
        >>> tbsim.check({"model": "sir", "parameters": {"betta": 2}})[0]["remedy"]
        'Did you mean "beta"?'
    """
    source = source.resolved() if isinstance(source, Experiment) else source
    faults: list[Fault] = []
    with collecting(faults):
        experiment = read(as_config(source), overrides, faults)
        # Without h and t_end a config is good for r0 and stability; a fit's data give its t_end.
        cases = [
            case
            for case in experiment.cases
            if case.settings.t_end or (case.settings.h and not experiment.config.fit)
        ]
        written = [experiment.nodes, *(experiment.nodes.get("cases") or ())]
        if not any({"h", "t_end", "end_year"} & nodes.dropped for nodes in written):
            steps = experiment.config.sweep.h
            faults += run_faults([case for case in cases if case.settings.h or not steps])
            faults += [
                f
                for case in cases
                for h in steps
                for f in step_faults(experiment.swept(case, "nsfd", h))
            ]
        if experiment.config.ensemble and cases and not faults:
            check_size(experiment)
        for warning in misprints(experiment.cases[0]) if not faults else ():
            logging.getLogger("tbsim").warning("Warning: %s", warning)
    return [
        {"file": f.place.source, "line": f.place.line, "cause": f.cause, "remedy": f.remedy}
        for f in InputError(*faults).faults
    ]


def _allow_lists(found: dict[str, Any]) -> None:
    """A list of values makes cases, before the schema that the code uses sees it."""
    derivative = found["$defs"]["Derivative"]["properties"]
    places = [(derivative, key) for key in LISTABLE["derivative"] or ()]
    places.append((derivative["compartments"]["anyOf"][0], "additionalProperties"))
    for settings in (found["properties"], found["$defs"]["CaseSettings"]["properties"]):
        places += [(settings, key) for key in LISTABLE[""] or ()]
        places += [(settings[k], "additionalProperties") for k, v in LISTABLE.items() if v is None]
    for parent, key in places:
        one = parent[key]
        parent[key] = {k: one[k] for k in ("description", "default") if k in one}
        parent[key]["anyOf"] = [one, {"type": "array", "items": one}]


def schema(kind: str = "config") -> dict[str, Any]:
    """A JSON Schema, with which an editor can complete and check a file.

    Args:
        kind: "config" or "model".

    Returns:
        The schema, as a dictionary.

    Example:
        >>> "equations" in tbsim.schema("model")["properties"]
        True
    """
    formats: dict[str, Any] = {"config": Config, "model": ModelFile}
    with located(Place("kind")):
        kind = pick(kind, tuple(formats))
    found: dict[str, Any] = formats[kind].model_json_schema()
    definitions = found["$defs"]
    if kind == "config":
        _allow_lists(found)
    for name in set(_SHORT_FORMS) & set(definitions):
        if kind == "model":  # An entry that changes an inherited one need not be complete.
            definitions[name].pop("required", None)
        definitions[name] = {"anyOf": [definitions[name], _SHORT_FORMS[name]]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | found
