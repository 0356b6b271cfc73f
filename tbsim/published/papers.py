"""Running the configs of the four papers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tbsim.analysis.convergence import sweep
from tbsim.arguments import argument
from tbsim.arrays import Progress, part_of
from tbsim.config.bundled import bundled_configs
from tbsim.errors import Place, located
from tbsim.experiment.loading import Experiment, load
from tbsim.parsing.fields import pick
from tbsim.parsing.yaml_file import read_yaml
from tbsim.published.claims import CLAIMS, Claim
from tbsim.solvers.simulate import simulate

_EXHIBITS = {
    "variable-order": (7, (4, 5)),
    "constant-order": (6, (4, 5)),
    "delay": (12, ()),
    "distributed-order": (5, (2,)),
}
"""Each paper's number of figures, and its tables."""


@dataclass(frozen=True)
class Exhibit:
    """A figure or a table: its config, and its solutions or its sweep's rows."""

    config: str
    experiment: Experiment
    result: Any


@dataclass(frozen=True)
class Paper:
    """One paper, recomputed."""

    name: str
    citation: str
    exhibits: list[Exhibit]
    claims: list[Claim]


def paper_names(papers: Sequence[str]) -> list[str]:
    """The papers meant; all four if none is named."""
    with located(Place(argument("papers"))):
        names = [
            pick(name, tuple(CLAIMS)) for name in ([papers] if isinstance(papers, str) else papers)
        ]
    return list(dict.fromkeys(names or CLAIMS))


def recompute(names: Sequence[str], progress: Progress) -> Iterator[Paper]:
    """Run each paper's configs, and check its claims."""
    printed = read_yaml(Path(__file__).with_name("printed.yaml"), [])
    for index, name in enumerate(names):
        figures, tables = _EXHIBITS[name]
        stems = [*(f"fig{n + 1}" for n in range(figures)), *(f"table{n}" for n in tables)]
        exhibits = []
        for done, stem in enumerate(stems):
            path = Path(printed[name]["folder"], f"{stem}.yaml")
            experiment = load(bundled_configs() / path)
            result = sweep(experiment) if experiment.config.sweep.h else simulate(experiment)
            exhibits.append(Exhibit(f"configs/{path.as_posix()}", experiment, result))
            part_of(progress, index, len(names))(done / len(stems))
        results = {exhibit.experiment.name: exhibit.result for exhibit in exhibits}
        claims = [{"paper": name} | claim for claim in CLAIMS[name](printed[name], results)]
        yield Paper(name, printed[name]["citation"], exhibits, claims)
