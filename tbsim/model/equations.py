"""A model's equations, written out from its flow table."""

from tbsim.formulas.printing import PRODUCT, latex_name, show
from tbsim.model.flows import Term
from tbsim.model.model import Model

_TERMS_A_LINE = 3


def _amount(model: Model, term: Term, latex: bool) -> str:
    names = [latex_name(name) if latex else name for name in (*model.compartments, "N")]
    factors = [show(model.spec.flows[term.flow].rate.tree, latex, PRODUCT)]
    if term.driver < len(names):
        factors.append(
            names[term.driver] + (r"(t - \tau)" if latex else "(t - tau)") * term.delayed
        )
    if term.contact < model.table.size:
        factors.append(
            rf"\frac{{{names[term.contact]}}}{{N}}" if latex else f"{names[term.contact]}/N"
        )
    return (r" \, " if latex else "*").join(factors)


def _signed_terms(model: Model, index: int, latex: bool) -> list[str]:
    gains = [f"+ {_amount(model, t, latex)}" for t in model.terms if t.target == index]
    losses = [f"- {_amount(model, t, latex)}" for t in model.terms if t.source == index]
    first, *rest = gains + losses or ["0"]
    return [first.removeprefix("+ "), *rest]


def as_text(model: Model) -> dict[str, str]:
    """Each compartment's right-hand side."""
    return {n: " ".join(_signed_terms(model, i, False)) for i, n in enumerate(model.compartments)}


def as_latex(model: Model) -> str:
    """The system as an align* environment, which needs amsmath."""
    lines = []
    for index, name in enumerate(model.compartments):
        terms = _signed_terms(model, index, True)
        for start in range(0, len(terms), _TERMS_A_LINE):
            lead = r"&\quad" if start else rf"D {latex_name(name)} &="
            lines.append(f"  {lead} {' '.join(terms[start : start + _TERMS_A_LINE])}")
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}\n"
