"""The page of tbsim report, and its tables and equations as LaTeX."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from tbsim.experiment.loading import ONLY_CASE, Experiment
from tbsim.formulas.symbols import with_symbols
from tbsim.model.printing import latex_sides
from tbsim.output import control_files, ensemble_files, escape, html
from tbsim.output.plots.control import draw_control
from tbsim.output.plots.diagram import draw_diagram
from tbsim.output.plots.ensemble import draw_ensemble
from tbsim.output.plots.r0 import draw_r0
from tbsim.output.plots.run import draw_run
from tbsim.output.plots.stability import draw_stability
from tbsim.output.plots.style import Plots
from tbsim.output.report_model import method_of, value_tables
from tbsim.output.summaries import control, ensemble, r0, run, stability
from tbsim.output.summaries.parts import Part, Remark, distinct, remarks, remarks_by_case
from tbsim.output.tables import Table, as_latex
from tbsim.studies.whole import Outcome
from tbsim.version import __version__

_MOST_EQUATIONS = 40
_LATEX_HEAD = r"% Copy from this file, or \input it, into a document with \usepackage{amsmath}."
_SECTIONS = {
    "model": "Model",
    "r0": "Reproduction number",
    "stability": "Equilibria",
    "run": "Solutions",
    "ensemble": "Sensitivity",
    "control": "Optimal control",
}
_CAPTIONS = {
    "diagram": "The compartments, and the flows between them.",
    "elasticities": "The parameters that matter most to R0.",
    "eigenvalues": "The eigenvalues at each equilibrium, and where they would make it unstable.",
    "bands": "The median and the interval of each output over the samples.",
    "prcc-over-time": "How the influence of each setting changes with time.",
    "prcc": "The partial rank correlation of each output with each setting.",
    "sobol": "The share of each output's variance that each setting causes.",
    "grid": "The outputs over the grid.",
    "controls": "The best controls, between their bounds.",
    "controlled": "The run with and without the controls.",
    "strategies": "What each set of controls averts, and at what price.",
    "": "The solution of the model.",
}
_INTRODUCTIONS = {
    "r0": "R0 is the spectral radius of F V⁻¹ at the disease-free state. F holds the rates of new "
    "infections, and V those of all other changes among the infected.",
    "stability": "An equilibrium with a critical delay is stable at every shorter delay. One "
    "with a critical order is stable at every lower order, if there is no delay.",
    "ensemble": "A partial rank correlation (PRCC) near 1 or -1 means that the output rises or "
    "falls steadily with that setting, once the other settings are accounted for.",
}


class _Page:
    """Collects the LaTeX of all that it turns into HTML."""

    def __init__(self, experiment: Experiment, study: Mapping[str, Outcome], plots: Plots | None):
        self.experiment, self.study, self.plots = experiment, study, plots
        self.latex: list[str] = []
        cases, section = experiment.cases, experiment.config.ensemble
        names = [n for c in cases for n in (*c.model.compartments, *c.settings.parameters)]
        names += [n for case in cases for n in (*case.model.spec.treatments, *case.model.families)]
        names += [n for own in study["r0"].results.values() for n in own["threshold_details"]]
        names += section.names if section else ()
        self.symbols = {name: with_symbols(name, names) for name in names}
        self.labels = {case.name: case.label for case in cases}

    def typeset(self, table: Table) -> Table:
        """With symbols for names, and the cases' titles."""
        first = self.labels if table.header[0] == "case" else self.symbols
        rows = [[first.get(row[0], row[0]), *row[1:]] for row in table.rows]
        for index, name in enumerate(table.header):
            for row in rows if name in ("in", "strongest setting") else ():
                row[index] = self.symbols.get(row[index], row[index])
        header = [table.header[0], *(self.symbols.get(name, name) for name in table.header[1:])]
        return table._replace(header=table.header if "parameter" in header else header, rows=rows)

    def parts(self, parts: Iterable[Part]) -> Iterator[str]:
        for part in parts:
            part = self.typeset(part) if isinstance(part, Table) else part
            yield html.part(part)
            if isinstance(part, Table) and part.rows:
                caption = rf"\caption{{{escape.latex(part.title)}}}"
                lines = [r"\begin{table}[htbp]", r"\centering", caption, as_latex(part)]
                yield self.source("\n".join(lines) + r"\end{table}")

    def source(self, code: str) -> str:
        self.latex.append(code.strip())
        return html.source("LaTeX", code)

    def figures(self, draw: Callable[..., None], *arguments: Any) -> Iterator[str]:
        figures: dict[str, Any] = {}
        if self.plots:
            draw(replace(self.plots, figures=figures), *arguments)
        for name, figure in figures.items():
            caption = next(text for key, text in _CAPTIONS.items() if name.startswith(key))
            yield html.figure(figure, caption)

    def model(self, experiment: Experiment, found: Any) -> Iterator[str]:
        groups: dict[str, list[Any]] = {}
        for case in experiment.cases:
            key = repr([found[case.name][key] for key in ("equations", "definitions")])
            groups.setdefault(key + repr([*case.settings.parameters]), []).append(case)
        for cases in groups.values():
            model, own = cases[0].model, found[cases[0].name]
            yield html.text(", ".join(case.label for case in cases) * (len(groups) > 1), "h3")
            total = " N is the sum of the people." * model.state.sums_people
            if any(flow.delayed != "false" for flow in model.spec.flows.values()):
                total += (
                    " τ is the delay"
                    + ", which is 0 here" * all(not c.settings.delay for c in cases)
                    + "."
                )
            yield html.text(f"Time is in {own['time_unit']}s, and D is the derivative.{total}")
            if len(sides := latex_sides(model)) <= _MOST_EQUATIONS:
                yield from (
                    html.mathematics([f"{left} =", *terms]) for left, terms in sides.items()
                )
                yield self.source(own["latex"])
                yield from self.figures(draw_diagram, own, model)
            else:
                yield html.text("The model is too large to show or to draw. Here is its LaTeX.")
                yield self.source(own["latex"])
            yield from self.parts([*value_tables(cases), *remarks(own)])

    def r0(self, experiment: Experiment, found: Any) -> Iterator[str]:
        groups = list(distinct(experiment, found))
        for label, result in groups:
            yield from self.parts([r0.numbers(label, result)])
            names = ", ".join(result["next_generation"]["compartments"])
            lines = r0.latex_lines(result)
            yield html.text(f"The rows and columns of F and V are {names}." * (len(lines) > 1))
            yield from (html.mathematics([line]) for line in lines)
            yield html.text(r0.where(result) if result["formula"] else "")
            yield self.source("\n".join(rf"\[ {line} \]" for line in lines))
            yield from self.parts([*r0.thresholds(result), *r0.elasticities(result)])
        yield from self.parts(remarks_by_case(found))
        firsts = [name for name in found if any(found[name] is own for _, own in groups)]
        shown = experiment.only(firsts) if len(firsts) > 1 else experiment.as_one_case()
        yield from self.figures(draw_r0, shown, {ONLY_CASE: groups[0][1]} | found)

    def stability(self, experiment: Experiment, found: Any) -> Iterator[str]:
        yield from self.parts(stability.summary(experiment, found))
        yield from self.figures(draw_stability, experiment, found)

    def run(self, experiment: Experiment, found: Any) -> Iterator[str]:
        methods = "; ".join(dict.fromkeys(map(method_of, experiment.cases)))
        yield html.text(f"The method is {methods}.")
        yield from self.figures(draw_run, experiment, found)
        yield from self.parts(run.summary(experiment, self.study["errors"].results))

    def ensemble(self, experiment: Experiment, found: Any) -> Iterator[str]:
        rows = [
            [
                self.symbols[name],
                own.distribution,
                ", ".join(f"{k} {v:g}" for k, v in own if isinstance(v, float)),
            ]
            for name, own in experiment.study().vary.items()
        ]
        yield from self.parts(
            [Table("What varies", ["setting", "distribution", "with"], rows)] * bool(rows)
        )
        yield from self.parts(ensemble.summary(experiment, found, full=True))
        yield from self.figures(draw_ensemble, experiment, found)

    def control(self, experiment: Experiment, found: Any) -> Iterator[str]:
        yield from self.parts(control.summary(experiment, found))
        yield from self.figures(draw_control, experiment, found)

    def section(self, key: str) -> list[str]:
        """The results of the cases that have one, and why the others have none."""
        found, reasons = self.study[key]
        notes = {
            name: {"notes": [f"This part does not apply: {text}"]} for name, text in reasons.items()
        }
        body = list(self.parts(remarks_by_case(notes | {name: {} for name in found})))
        if found:
            body += [html.text(_INTRODUCTIONS.get(key, ""))]
            body += getattr(self, key)(self.experiment.only(found), found)
        return body


def report_page(
    experiment: Experiment, study: Mapping[str, Outcome], plots: Plots | None
) -> tuple[str, str]:
    """The HTML, and the LaTeX. The page has figures only with `plots`."""
    page, config = _Page(experiment, study, plots), experiment.config
    links, *sections = html.sections({title: page.section(key) for key, title in _SECTIONS.items()})
    first = [Remark("warning", " ".join(text.split())) for text in experiment.warnings]
    unfitted = "The config's fit needs data, so this page has the values before it. To report on "
    first += [Remark("note", f"{unfitted}a fit, give its fitted.yaml.")] * bool(config.fit)
    title = config.title or experiment.cases[0].model.spec.title or "Numerical results"
    parts = [links, *page.parts(first), *sections, html.text(f"Computed by tbsim {__version__}.")]
    latex = "\n\n".join([_LATEX_HEAD, *page.latex])
    return html.document(title, parts), latex + "\n"


def overview(study: Mapping[str, Outcome]) -> dict[str, Any]:
    """For the record: the results without their long arrays, the gaps, and every warning."""
    brief = {"ensemble": ensemble_files.overview, "control": control_files.overview}
    found: dict[str, Any] = {
        key: {name: brief.get(key, dict)(result) for name, result in study[key].results.items()}
        for key in _SECTIONS
        if key != "run"
    }
    runs = study["errors"].results
    every = [remark for own in found.values() for remark in remarks_by_case(own)] + remarks(runs)
    failed = [case["status"] == "failed" for case in runs.get("cases", {}).values()]
    failed += [not result["converged"] for result in found["control"].values()]
    return found | {
        "run": runs,
        "left_out": {key: own.reasons for key, own in study.items() if own.reasons},
        "complete": not any(failed),
        "warnings": [text for kind, text in every if kind == "warning"],
    }
