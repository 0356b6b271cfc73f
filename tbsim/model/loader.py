"""Finding, merging and checking model files."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from tbsim import limits
from tbsim.errors import Fault, InputError, Place, quote, raise_any, refuse, suggest
from tbsim.formulas.symbols import plain
from tbsim.model.building import build_model
from tbsim.model.model import Model, families_of
from tbsim.model.names import name_faults
from tbsim.model.schema import ModelFile
from tbsim.parsing.nodes import Map, adopt, as_data, locate
from tbsim.parsing.validation import validate
from tbsim.parsing.yaml_file import read_yaml

_FOLDER = Path(__file__).parent / "builtin"
BUILTIN = ("tb", "tb-delay-published", "tb-lost-reinfection", "tb-vaccination", "tb-country", "sir")
_LATER_SECTIONS = ("definitions", "equations")
"""Left out of a written model when empty, so that an older study's config still compares equal."""
_SECTIONS = ("compartments", "parameters", "families", "flows", "outputs", *_LATER_SECTIONS)
_SHORT_FORMS = {"compartments": "initial", "parameters": "value"}
_OUTPUT_SOURCES = ("flows", "into", "compartments", "formula")


def builtin_name(reference: object) -> str | None:
    """The built-in model that `reference` names, if any."""
    name = str(reference).strip().lower().replace("_", "-")
    return name if name in BUILTIN else None


def is_builtin(place: Place) -> bool:
    """Whether a place is in a built-in model's file."""
    return Path(place.source).parent == _FOLDER


def _find(reference: object, folder: Path, place: Place) -> Path:
    if name := builtin_name(reference):
        return _FOLDER / f"{name}.yaml"
    if not isinstance(reference, str):
        raise refuse(place, "this is not a model's name or path.", suggest("", BUILTIN))
    # A path typed on the command line is the working folder's first.
    for base in (Path(), folder) if place.override else (folder,):
        with suppress(OSError):
            if (path := base / reference.replace("\\", "/")).is_file():
                return path
    where = "this folder" if folder == Path() else folder
    raise refuse(
        place,
        f"{quote(reference)} is neither a built-in model nor a file in {where}.",
        f"{suggest(reference, BUILTIN)} A path is relative to the file that names it.",
    )


def _long_form(section: str, entry: Any, place: Place) -> Any:
    if section == "families":
        members = entry if isinstance(entry, list) else [entry]
        return adopt([plain(name) if isinstance(name, str) else name for name in members], place)
    if section not in _SHORT_FORMS or (isinstance(entry, Map) and "values" not in entry):
        return entry
    mapping = Map(place)
    mapping.put(_SHORT_FORMS[section], entry, place)
    return mapping


def _merge_section(section: str, merged: Map, changes: Map, faults: list[Fault]) -> None:
    entries = merged[section]
    families = families_of(list(entries), merged["families"]) if section == "parameters" else {}
    for name in sorted(changes, key=lambda name: name not in families):
        place = changes.places[name]
        if changes[name] is None:
            if name not in entries:
                cause = (
                    f"{section}.{name} is empty. That would remove an inherited entry, but there "
                    "is none of this name."
                )
                faults.append(Fault(place, cause, f"Give it a value. {suggest(name, entries)}"))
            entries.pop(name, None)
            _forget(merged, section, name)
            continue
        entry = _long_form(section, changes[name], place)
        for target in families.get(name, [name]):
            if not isinstance(target, str):  # The family's own fault is reported later.
                continue
            if not (isinstance(entry, Map) and isinstance(old := entries.get(target), Map)):
                entries.put(target, entry, place)
                continue
            if section == "outputs" and any(key in entry for key in _OUTPUT_SOURCES):
                for key in _OUTPUT_SOURCES:
                    old.pop(key, None)
            for key, value in entry.items():
                old.put(key, value, entry.places[key])
            entries.places[target] = place


def _forget(merged: Map, section: str, name: str) -> None:
    """Take a removed entry out of the inherited lists that mention it."""
    keys = {"compartments": ("into", "compartments"), "flows": ("flows",)}.get(section, ())
    lists = [output.get(key) for output in merged["outputs"].values() for key in keys]
    if section == "parameters":
        lists = [*merged["families"].values(), merged.get("treatments"), merged.get("imports")]
    for names in lists:
        if isinstance(names, list):
            names[:] = [item for item in names if name not in str(item).split("=")]


def _merged(nodes: Map, folder: Path, chain: tuple[Path, ...], faults: list[Fault]) -> Map:
    merged = Map(nodes.place)
    for section in _SECTIONS:
        merged.put(section, Map(nodes.place), nodes.place)
    if (parent := nodes.get("extends")) is not None:
        path = _find(parent, folder, nodes.places["extends"])
        if path.resolve() in chain or len(chain) > limits.NESTING:
            raise refuse(
                nodes.places["extends"],
                f"extending {quote(parent)} leads back to this model, or through too many files.",
                "Extend a model that does not extend this one.",
            )
        merged = _merged(read_yaml(path, faults), path.parent, (*chain, path.resolve()), faults)
        validate(ModelFile, merged, faults)
        raise_any(faults)  # The parent must be sound before anything is merged into it.
        merged.place = nodes.place
        merged.pop("title", None)
    for key in sorted(nodes, key=lambda key: (key == "outputs", key != "families")):
        if key in _SECTIONS and isinstance(nodes[key], Map):
            _merge_section(key, merged, nodes[key], faults)
            merged.places[key] = nodes.places[key]
        elif key != "extends" and not (key in _SECTIONS and nodes[key] is None):
            if key in _SECTIONS:
                cause = f"{key} should be a mapping."
                faults.append(Fault(nodes.places[key], cause, "Write `name: value` entries."))
            else:
                merged.put(key, nodes[key], nodes.places[key])
    return merged


def _removal_faults(nodes: Map, spec: ModelFile) -> Iterator[Fault]:
    """Faults at the user's own null, and not in the inherited file that still uses the entry."""
    for section in ("compartments", "parameters"):
        entries = nodes.get(section)
        for name in entries if isinstance(entries, Map) and "extends" in nodes else ():
            users = [
                key
                for key, flow in spec.flows.items()
                if name in (flow.source, flow.to, flow.per, *flow.contact, *flow.rate.names)
            ]
            users += [key for key, formula in spec.equations.items() if name in formula.names]
            if users and nodes[section][name] is None:
                yield Fault(
                    locate(nodes, section, name),
                    f"{section}.{name} is empty, which removes it, but the model still uses it.",
                    f"Give it a value, or change or remove what uses it: {', '.join(users)}.",
                )


def _checked(nodes: Map, folder: Path, builtin: str | None, faults: list[Fault]) -> Model:
    own = as_data(nodes)
    merged = _merged(nodes, folder, (), faults)
    spec = validate(ModelFile, merged, faults)
    if removals := list(_removal_faults(nodes, spec)):
        raise InputError(*faults, *removals)
    dropped = [quote(name) for key in _SECTIONS for name in getattr(merged.get(key), "dropped", ())]
    faults += [f for f in name_faults(spec, merged) if not any(name in f.cause for name in dropped)]
    raise_any(faults)
    standalone = own.get("extends") is None or builtin_name(own["extends"])
    whole = {
        key: value
        for key, value in as_data(merged).items()
        if (value or key not in _LATER_SECTIONS) and (key, value) != ("time_unit", "year")
    }
    return build_model(spec, merged, builtin, builtin or (own if standalone else whole))


@cache
def _builtin(name: str) -> Model:
    return _checked(read_yaml(_FOLDER / f"{name}.yaml", []), _FOLDER, name, [])


def load_model(reference: object, folder: Path, place: Place) -> Model:
    """The model that a built-in name, a path relative to `folder`, or a mapping gives."""
    if isinstance(reference, dict):
        return _checked(adopt(reference, place), folder, None, [])
    if name := builtin_name(reference):
        return _builtin(name)
    path = _find(reference, folder, place)
    faults: list[Fault] = []
    return _checked(read_yaml(path, faults), path.parent, None, faults)
