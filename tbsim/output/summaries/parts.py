"""What a summary is made of."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from tbsim.experiment.loading import Experiment
from tbsim.output.tables import Table, as_json

Results = Mapping[str, Mapping[str, Any]]


class Remark(NamedTuple):
    """A "note" or a "warning"."""

    kind: str
    text: str


Part = Table | Remark | str


def remarks(result: Mapping[str, Any]) -> list[Remark]:
    """One result's notes and warnings."""
    return [Remark(k, text) for k in ("note", "warning") for text in result.get(f"{k}s", ())]


def remarks_by_case(results: Results) -> Iterator[Remark]:
    """Each remark once. It names its cases unless it is about all of them."""
    owners: dict[Remark, list[str]] = {}
    for name, result in results.items():
        for remark in dict.fromkeys(remarks(result)):
            owners.setdefault(remark, []).append(name)
    for (kind, text), names in owners.items():
        yield Remark(kind, text if len(names) == len(results) else f"{', '.join(names)}: {text}")


def distinct(experiment: Experiment, results: Results) -> Iterator[tuple[str, Any]]:
    """Each different result, after the labels of the cases that have it, if there are cases."""
    groups: dict[str, tuple[list[str], Any]] = {}
    for case in experiment.cases:
        result = results[case.name]
        key = as_json({**result, "notes": [], "warnings": []}) if experiment.has_cases else ""
        groups.setdefault(key, ([], result))[0].append(case.label)
    for labels, result in groups.values():
        whole = len(labels) == len(results) > 1
        yield "Every case" if whole else "; ".join(labels) * experiment.has_cases, result


def headed(label: str, title: str) -> str:
    """A table's title, after the cases that it is about."""
    return f"{label}: {title}" if label else title[:1].upper() + title[1:]
