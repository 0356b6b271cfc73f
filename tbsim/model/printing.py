"""A model's equations and flows, written out for people."""

from collections.abc import Collection

from tbsim.formulas.algebra import Product, summands
from tbsim.formulas.operations import Op
from tbsim.formulas.printing import PRODUCT, SUM, latex_name, show
from tbsim.formulas.tree import Call, Lag, Tree, rewrite
from tbsim.model.definitions import CONFIG_DELAY
from tbsim.model.model import Model
from tbsim.model.schema import Flow
from tbsim.model.terms import Term

_TERMS_A_LINE = 3


def _plain(leaf: str | Lag) -> Tree:
    if isinstance(leaf, str):
        return "delay" if leaf == CONFIG_DELAY else leaf
    return leaf.name if leaf.delay == 0.0 else Lag(leaf.name, rewrite(leaf.delay, _plain))


def text_of(tree: Tree, latex: bool = False, least: int = 0) -> str:
    """A formula of a model, with S for S(t)."""
    return show(rewrite(tree, _plain), latex, least)


def amount_text(rate: Tree, shape: Product, constants: Collection[str] = ()) -> str:
    """A rate times a shape, as one would type it. The `constants` are shown without a delay."""
    rate = rewrite(rate, lambda x: x.name if isinstance(x, Lag) and x.name in constants else x)
    pieces = summands(rate)
    coefficient = pieces[0] if len(pieces) == 1 else Product(1.0, ((rate, 1),))
    return text_of((coefficient * shape).tree)


def term_text(term: Term, constants: Collection[str] = ()) -> str:
    """A term's amount."""
    return amount_text(term.gain or term.plain_rate or term.rate, term.shape, constants)


def _flow_amount(flow: Flow, contact: str, delayed: bool, latex: bool) -> str:
    head = flow.source or flow.per
    factors = [text_of(flow.rate.tree, latex, PRODUCT)]
    factors += [show(Lag(head, "tau") if delayed else head, latex)] if head else []
    factors += [show(Call(Op.DIV, (contact, "N")), latex)] if contact else []
    return (r" \, " if latex else "*").join(factors)


def _written_terms(tree: Tree, latex: bool) -> list[str]:
    """The terms of an equation as they were typed."""
    found = []
    while isinstance(tree, Call) and tree.op in (Op.ADD, Op.SUB):
        found.append(f"{'+' if tree.op is Op.ADD else '-'} {text_of(tree.args[1], latex, PRODUCT)}")
        tree = tree.args[0]
    return [text_of(tree, latex, SUM), *found[::-1]]


def _signed_terms(model: Model, name: str, latex: bool) -> list[str]:
    if model.spec.equations:
        return _written_terms(model.spec.equations[name].tree, latex)
    flows = [(f, contact) for f in model.spec.flows.values() for contact in f.contact or [""]]
    gains = [
        f"+ {_flow_amount(f, c, f.delayed == 'true', latex)}" for f, c in flows if f.to == name
    ]
    losses = [
        f"- {_flow_amount(f, c, f.delayed != 'false', latex)}" for f, c in flows if f.source == name
    ]
    first, *rest = gains + losses or ["0"]
    return [first.removeprefix("+ "), *rest]


def as_text(model: Model) -> dict[str, str]:
    """Each compartment's right-hand side."""
    return {name: " ".join(_signed_terms(model, name, False)) for name in model.compartments}


def latex_sides(model: Model) -> dict[str, list[str]]:
    """The left side of each equation and definition, with the terms of its right side."""
    sides = {f"D {latex_name(n)}": _signed_terms(model, n, True) for n in model.compartments}
    return sides | {
        latex_name(n): _written_terms(f.tree, True) for n, f in model.spec.definitions.items()
    }


def as_latex(model: Model) -> str:
    """Those as an align* environment, which needs amsmath."""
    lines = []
    for left, terms in latex_sides(model).items():
        for start in range(0, len(terms), _TERMS_A_LINE):
            lead = r"&\quad" if start else f"{left} &="
            lines.append(f"  {lead} {' '.join(terms[start : start + _TERMS_A_LINE])}")
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}\n"
