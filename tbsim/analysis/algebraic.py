"""F, V and R0 in SymPy, built from the parsed trees. Importing this imports SymPy."""

import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Lag, Tree
from tbsim.model.infection import Infection
from tbsim.model.model import Model
from tbsim.model.terms import Term

Expr = Any
_OPERATIONS: dict[Op, Callable[..., Expr]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.POW: operator.pow,
    Op.NEG: operator.neg,
    Op.INVERSE: lambda x: 1 / x,
    Op.EXPM1: lambda x: sympy.exp(x) - 1,
    Op.MIN: sympy.Min,
    Op.MAX: sympy.Max,
    Op.ABS: sympy.Abs,
    **{
        op: getattr(sympy, op.name.lower())
        for op in (Op.EXP, Op.LOG, Op.SQRT, Op.SIN, Op.COS, Op.TAN, Op.ATAN, Op.TANH, Op.GAMMA)
    },
}


class NoFormula(Exception):
    """Why there is no closed form, as the end of a sentence."""


class _Printer(StrPrinter):  # type: ignore[misc]
    """SymPy's own E would be read as the compartment of the exposed."""

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Abs(self, call: Expr) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_Min = _print_Max = _print_Abs


def formula_text(expression: Expr) -> str:
    """As a config would have it."""
    return str(_Printer({"full_prec": False}).doprint(expression)).replace("**", "^")


def _number(value: float) -> Expr:
    """Exact if it is short. SymPy would write out a power with a huge exact exponent."""
    ratio = Fraction(value).limit_denominator(100)
    exact = float(ratio) == value and abs(value) <= 100
    return sympy.Rational(ratio.numerator, ratio.denominator) if exact else sympy.Float(value)


def value_of(expression: Expr, values: Mapping[Expr, float]) -> float:
    """NaN if it has no real value."""
    try:
        return float(
            expression.xreplace({s: sympy.Float(values[s]) for s in expression.free_symbols}).doit()
        )
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return np.nan


class Algebra:
    """A model's live terms at its disease-free state. `symbols` has each name's symbol."""

    def __init__(self, model: Model, live: tuple[int, ...], infection: Infection) -> None:
        self.model, self.live, self.infection = model, live, infection
        signed = {n for n, p in model.spec.parameters.items() if p.kind == "number"}
        names = [*model.spec.parameters, *model.compartments, "t", "year"]
        self.symbols = {
            n: sympy.Symbol(n, real=True, positive=n not in signed or None) for n in names
        }
        self.state = [self.symbols[name] for name in model.compartments]

    def expression(self, tree: Tree) -> Expr:
        """At a steady state, an earlier value is the present one."""
        if isinstance(tree, float):
            return _number(tree)
        if isinstance(tree, Lag):
            return self.expression(tree.name)
        if tree == "N" and self.model.state.sums_people:
            return sum(self.state[index] for index in self.model.people)
        if isinstance(tree, str):
            known = {"pi": sympy.pi, "e": sympy.E} | self.symbols
            return (
                known[tree] if tree in known else self.symbols.setdefault(tree, sympy.Dummy(tree))
            )
        if not isinstance(tree, Call) or tree.op not in _OPERATIONS:
            raise NoFormula("a term uses a switch or a function that has no simple derivative")
        return _OPERATIONS[tree.op](*map(self.expression, tree.args))

    def _rate(self, term: Term) -> Expr:
        return self.expression(term.rate if term.plain_rate is None else term.plain_rate)

    def matrices(self, empty: list[int]) -> tuple[Expr, Expr]:
        """F and V, where the `empty` compartments are 0."""
        position = {index: k for k, index in enumerate(self.infection.compartments)}
        new, moves = (sympy.zeros(len(position)) for _ in range(2))
        zeros = {self.state[index]: sympy.S.Zero for index in empty}
        for entry in self.infection.entries:
            term = self.model.terms[entry.term]
            shape = self.expression(term.shape.tree)
            for carrier in entry.carriers:
                slope = shape.diff(self.state[carrier]).xreplace(zeros)
                slope = sympy.Mul(entry.sign, self._rate(term), slope)
                cell = position[entry.row], position[carrier]
                new[cell] += slope if entry.new else 0
                moves[cell] -= 0 if entry.new else slope
        return new, moves

    def disease_free(self, empty: list[int], numbers: Mapping[Expr, float]) -> dict[Expr, Expr]:
        """The other compartments in terms of the parameters, as far as those decide them."""
        zeros = {self.state[index]: sympy.S.Zero for index in empty}
        changes = [sympy.S.Zero] * (self.model.size + 1)
        for term in (self.model.terms[index] for index in self.live):
            amount = self._rate(term) * self.expression(term.shape.tree).xreplace(zeros)
            changes[term.source] -= amount
            changes[term.target] += amount
        left = [index for index in range(self.model.size) if index not in empty]
        equations = [e for index in left if (e := sympy.factor(changes[index])) != 0]
        unknowns = [self.state[index] for index in reversed(left)]
        try:
            roots = sympy.solve(equations, unknowns, dict=True, simplify=False, check=False)
        except NotImplementedError:
            return {}
        for root in roots:
            if all(np.isclose(value_of(x, numbers), numbers[s], 1e-7, 0) for s, x in root.items()):
                return {symbol: sympy.factor(formula) for symbol, formula in root.items()}
        return {}


def factored(expression: Expr, numbers: Mapping[Expr, float]) -> Expr:
    """A product in which each sum is positive, as 1 - p is, and in its shorter form."""
    parts: list[Expr] = []
    for part in sympy.Mul.make_args(sympy.factor(expression)):
        base, power = part.as_base_exp()
        if base.is_Add and power.is_Integer:
            if value_of(base, numbers) < 0:
                base, parts = -base, [*parts, (-1) ** power]
            ways = (base.collect(s, sympy.factor_terms) for s in sympy.ordered(base.free_symbols))
            base = min([base, *ways], key=sympy.count_ops)
        parts.append(base**power)
    return sympy.Mul(*parts)


def _radius(block: Expr, numbers: Mapping[Expr, float]) -> Expr:
    """The spectral radius of an irreducible, non-negative matrix."""
    values = np.reshape([value_of(x, numbers) for x in block], block.shape)
    if not np.isfinite(values).all():
        raise NoFormula("the formula is undefined at these values")
    # A test for rank 1, entry by entry, since hosts and vectors can differ vastly in number.
    row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
    if np.allclose(
        values * values[row, column], np.outer(values[:, column], values[row]), 1e-10, 0
    ):
        return factored(block.trace(), numbers)
    if ((values != 0).sum(axis=0) == 1).all():  # One cycle, as from host to vector and back.
        cycle = factored(sympy.prod(x for x in block if x != 0), numbers)
        return sympy.UnevaluatedExpr(cycle) ** sympy.Rational(1, len(values))
    if len(values) > 2:
        raise NoFormula("it is a root of a polynomial of degree 3 or more")
    a, b, c, d = (factored(x, numbers) for x in block)
    return sympy.Mul(sympy.S.Half, a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c), evaluate=False)


def radii(new: Expr, moves: Expr, numbers: Mapping[Expr, float]) -> list[tuple[list[int], Expr]]:
    """R0 is the greatest of these. Each comes with the rows of F that it is about."""
    # A sum such as a total outflow stays whole, as papers print it. That also keeps the work small.
    parts = (part for x in [*new, *moves] for part in sympy.Mul.make_args(x))
    sums = dict.fromkeys(base for part in parts if (base := part.as_base_exp()[0]).is_Add)
    names = {total: sympy.Symbol(f"sum {n}", positive=True) for n, total in enumerate(sums)}
    numbers = {**numbers, **{name: value_of(total, numbers) for total, name in names.items()}}
    new, moves, found = new.xreplace(names), moves.xreplace(names), []
    linked = sympy.Matrix(
        *new.shape, [int(f != 0 or v != 0) for f, v in zip(new, moves, strict=True)]
    )
    for group in sorted(map(sorted, linked.strongly_connected_components())):
        own = new[group, group]
        if rows := [k for k in range(own.rows) if any(x != 0 for x in own.row(k))]:
            block = moves[group, group]
            block = own[rows, :] * block.adjugate("laplace")[:, rows] / block.det("laplace")
            radius = _radius(block, numbers).xreplace({v: k for k, v in names.items()})
            found.append(([group[k] for k in rows], radius))
    return found
