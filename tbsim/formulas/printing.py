"""Formulas as text and as LaTeX."""

from tbsim.formulas.operations import Op
from tbsim.formulas.symbols import GREEK, name_parts
from tbsim.formulas.tree import Call, Lag, Tree

SUM, PRODUCT, _POWER, _ATOM = 1, 2, 3, 4
# How tightly each binds, and its sign as text and as LaTeX.
_INFIX = {
    Op.LESS: (0, " < ", " < "),
    Op.AT_MOST: (0, " <= ", r" \le "),
    Op.ADD: (SUM, " + ", " + "),
    Op.SUB: (SUM, " - ", " - "),
    Op.MUL: (PRODUCT, "*", r" \, "),
    Op.DIV: (PRODUCT, "/", ""),
    Op.POW: (_POWER, "^", ""),
}
_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")


def _word(word: str) -> str:
    if word in GREEK.values() or word in _CAPITALS:
        return f"\\{word}"
    return word if len(word) <= 1 else rf"\mathit{{{word}}}"


def latex_name(name: str) -> str:
    """beta_s as a Greek letter with a subscript; likewise Ls and t2m."""
    stem, *subscripts = name_parts(name)
    return (
        f"{{{_word(stem)}}}_{{{','.join(map(_word, subscripts))}}}" if subscripts else _word(stem)
    )


def _number(value: float, latex: bool) -> tuple[str, int]:
    text = f"{value:.12g}"
    if latex and "e" in text:
        mantissa, exponent = text.split("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}", PRODUCT if value > 0 else 0
    return text, _ATOM if value >= 0 else 0


def _call(tree: Call, latex: bool) -> tuple[str, int]:
    op, first, last = tree.op, tree.args[0], tree.args[-1]
    if op is Op.NEG:
        return f"-{show(first, latex, PRODUCT)}", SUM
    if op not in _INFIX:
        name = rf"\operatorname{{{op.name.lower()}}}" if latex else op.name.lower()
        name = r"\Gamma" if latex and op is Op.GAMMA else name
        return f"{name}({', '.join(show(arg, latex) for arg in tree.args)})", _ATOM
    binds, sign = _INFIX[op][0], _INFIX[op][2] if latex else _INFIX[op][1]
    if latex and op is Op.DIV:
        return rf"\frac{{{show(first, latex)}}}{{{show(last, latex)}}}", PRODUCT
    if latex and op is Op.POW:
        return f"{{{show(first, latex, _ATOM)}}}^{{{show(last, latex)}}}", _POWER
    if binds == PRODUCT and isinstance(first, Call) and first.op is Op.NEG:
        return f"-{show(Call(op, (first.args[0], last)), latex)}", SUM
    left = show(first, latex, binds + (op is Op.POW or binds == 0))
    right = show(last, latex, binds + (op is not Op.POW))
    if latex and op is Op.MUL and right[0].isdigit():
        sign = r" \cdot "
    return left + sign + right, binds


def show(tree: Tree, latex: bool = False, least: int = 0) -> str:
    """A tree without tables, in brackets if it binds less tightly than `least`."""
    if isinstance(tree, str):
        return latex_name(tree) if latex else tree
    if isinstance(tree, Lag):
        return f"{show(tree.name, latex)}(t - {show(tree.delay, latex, PRODUCT)})"
    if isinstance(tree, Call):
        text, binds = _call(tree, latex)
    else:
        text, binds = _number(float(tree), latex)  # type: ignore[arg-type]
    return text if binds >= least else f"({text})"
