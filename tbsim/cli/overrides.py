"""--set and --vary as overrides of a config."""

from collections.abc import Iterable
from typing import Any

from tbsim.cli import terminal
from tbsim.config.overrides import FromOption, override_place
from tbsim.config.variants import LISTABLE
from tbsim.errors import Fault, Place, quote, raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.formulas.symbols import plain
from tbsim.parsing.yaml_file import parse_yaml


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """The keys and values of --set options. A value is YAML."""
    overrides: dict[str, Any] = {}
    faults: list[Fault] = []
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise refuse(
                "--set",
                f"{quote(assignment)} is not of the form key=value.",
                "Write, for example, --set parameters.beta=10.",
            )
        overrides.pop(key, None)
        overrides[key] = parse_yaml(value, override_place(key), faults)
    raise_any(faults)
    return overrides


def _dotted(name: str, experiment: Experiment) -> str:
    """A bare name is a parameter's if the model has one."""
    model = experiment.cases[0].model
    if "." in name or (name in (LISTABLE[""] or ()) and name not in model.spec.parameters):
        return name
    if name in (LISTABLE["derivative"] or ()) and name not in model.spec.parameters:
        return f"derivative.{name}"
    if name == "alpha":
        terminal.remark(
            "Note: --vary alpha varies the model's parameter alpha. To vary the order of the "
            "derivative, write --vary derivative.alpha."
        )
    return f"parameters.{name}"


def parse_lists(texts: Iterable[str], experiment: Experiment) -> dict[str, Any]:
    """The overrides of --vary options. In a=b=1,2 the parameter b follows a."""
    overrides: dict[str, Any] = {}
    faults: list[Fault] = []
    for text in texts:
        *names, values = (plain(part) for part in text.split("="))
        if not (names and all(names) and values):
            cause = f"{quote(text)} is not a name with a list of values."
            raise refuse("--vary", cause, "Write, for example, --vary beta=10,14,18.")
        option, (key, *tied) = f"--vary {names[0]}", (_dotted(n, experiment) for n in names)
        items = parse_yaml(f"[{values.strip('[]')}]", Place(option, override=True), faults)
        overrides[key] = FromOption(option, items)
        overrides |= dict.fromkeys(tied, FromOption(option, key.rpartition(".")[2]))
    raise_any(faults)
    return overrides
