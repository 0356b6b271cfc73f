"""Derivatives of a program's registers, as more steps of the same program."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from tbsim.formulas.operations import TABLES, Op
from tbsim.formulas.parser import parse
from tbsim.formulas.program import Program, Step
from tbsim.formulas.tree import Call, Tree

# By the operands a and b; f is the operation's own value. What is not listed is flat between jumps.
_PARTIALS: dict[Op, tuple[str | Tree, ...]] = {
    Op.ADD: ("1", "1"),
    Op.SUB: ("1", "-1"),
    Op.MUL: ("b", "a"),
    Op.CHAIN: ("b", "a"),
    Op.DIV: ("1/b", "-f/b"),
    Op.RATIO: ("1/b", "-f/b"),
    Op.POW: (
        Call(Op.CHAIN, ("b", Call(Op.POW, ("a", Call(Op.SUB, ("b", 1.0)))))),
        Call(Op.CHAIN, ("f", Call(Op.LOG, ("a",)))),
    ),
    Op.MIN: ("a <= b", "b < a"),
    Op.MAX: ("b <= a", "a < b"),
    Op.MOD: ("1", Call(Op.NEG, (Call(Op.QUOTIENT, ("a", "b")),))),
    Op.COVERED: (
        Call(Op.RATIO, (parse("(0 < f)*(f < 1)").tree, "b")),
        Call(Op.RATIO, (parse("-f*(f < 1)").tree, "b")),
    ),
    Op.NEG: ("-1",),
    Op.EXP: ("f",),
    Op.EXPM1: ("f + 1",),
    Op.LOG: ("1/a",),
    Op.LOG10: ("1/(a*log(10))",),
    Op.LOG2: ("1/(a*log(2))",),
    Op.SQRT: ("0.5/f",),
    Op.ABS: ("2*step(a) - 1",),
    Op.SIN: ("cos(a)",),
    Op.COS: ("-sin(a)",),
    Op.TAN: ("1 + f^2",),
    Op.ASIN: ("1/sqrt(1 - a^2)",),
    Op.ACOS: ("-1/sqrt(1 - a^2)",),
    Op.ATAN: ("1/(1 + a^2)",),
    Op.SINH: ("cosh(a)",),
    Op.COSH: ("sinh(a)",),
    Op.TANH: ("1/cosh(a)^2",),
    Op.GAMMA: (Call(Op.MUL, ("f", Call(Op.DIGAMMA, ("a",)))),),
    Op.ERF: ("2/sqrt(pi)*exp(-a^2)",),
    Op.INVERSE: ("-f*f",),
}


@cache
def _partials(op: Op) -> list[Tree]:
    return [parse(p).tree if isinstance(p, str) else p for p in _PARTIALS.get(op, ())]


class Gradients:
    """The derivatives of registers by some variables. Those that are always 0 are left out."""

    def __init__(self, program: Program, variables: Iterable[int], within: set[int]) -> None:
        """`within` holds every register that can depend on the variables."""
        self.program, self._within, self._one = program, within, program.constant(1.0)
        self._known: dict[int, dict[int, int]] = {slot: {slot: self._one} for slot in variables}

    def __contains__(self, slot: int) -> bool:
        """Whether a register has yet to be differentiated."""
        return slot in self._within and slot not in self._known

    def __getitem__(self, slot: int) -> dict[int, int]:
        """For each variable that the register depends on, the register of the derivative."""
        for step in self.program.ancestors([slot], self):
            self._known[step.target] = self._chain(step)
        return self._known.get(slot, {})

    def _table_slope(self, step: Step) -> int:
        program = self.program
        times, values = program.table_at(step.b)
        zero, slopes = program.constant(0.0), []
        for before, after, width in zip(values, values[1:], np.diff(times).tolist(), strict=False):
            rise = program.operation(Op.SUB, after, before)
            slopes.append(program.operation(Op.DIV, rise, program.constant(width)))
        return program.table(Op.STEP_TABLE, step.a, [-1e300, *times], [zero, *slopes, zero])

    def _chain(self, step: Step) -> dict[int, int]:
        program, found = self.program, dict[int, int]()
        names = {"a": step.a, "b": step.b, "f": step.target}
        partials = ["slope"] * (step.op is Op.LINEAR_TABLE) or _partials(step.op)
        for operand, tree in zip(step.operands, partials, strict=False):
            if not (inner := self._known.get(operand)):
                continue
            outer = self._table_slope(step) if step.op in TABLES else program.add(tree, names)
            for variable, slope in inner.items():
                if self._one in (outer, slope):
                    part = slope if outer == self._one else outer
                else:
                    part = program.operation(Op.CHAIN, outer, slope)
                if variable in found:
                    part = program.operation(Op.ADD, found[variable], part)
                found[variable] = part
        return found
