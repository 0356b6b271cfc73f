"""A precedence-climbing parser for formulas."""

import math
import re
from functools import lru_cache, reduce
from itertools import count
from numbers import Real

from tbsim import limits
from tbsim.errors import Problem, quote, suggest
from tbsim.formulas.operations import BINARY, CONSTANTS, FUNCTIONS, Op
from tbsim.formulas.symbols import plain
from tbsim.formulas.tree import Call, Formula, Lag, Tree, constant, evaluate, has_operation

_NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|\*\*|<=|>=|\.[*/^]|\S")
_INFIX = {
    "<": (1, Op.LESS),
    "<=": (1, Op.AT_MOST),
    ">": (1, Op.LESS),
    ">=": (1, Op.AT_MOST),
    "+": (2, Op.ADD),
    "-": (2, Op.SUB),
    "*": (3, Op.MUL),
    "/": (3, Op.DIV),
    "^": (5, Op.POW),
}
_SIGN_BINDS = 4
_SPELLINGS = {"**": "^", ".*": "*", "./": "/", ".^": "^"}
_NOT_NUMBERS = {"yes", "no", "true", "false"}
_EXAMPLE = 'Write a number such as 0.5 or 1e-3, or a formula such as "0.9 - 0.01*t".'


class _Parser:
    def __init__(self, text: str, lags: bool) -> None:
        self.text, self.lags = quote(text), lags
        self.tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(plain(text))]
        self.index = 0

    @property
    def next(self) -> str:
        return self.tokens[self.index] if self.index < len(self.tokens) else ""

    def take(self) -> str:
        token = self.next
        self.index += 1
        return token

    def expression(self, least: int, depth: int) -> Tree:
        left = self.operand(self.deeper(depth))
        compared = False
        while self.next in _INFIX and _INFIX[self.next][0] >= least:
            sign = self.take()
            binds, op = _INFIX[sign]
            if binds == 1 and compared:
                raise Problem(
                    f"{self.text} chains two comparisons.",
                    "Write each in brackets, and multiply them. For 1 < t < 2, write "
                    '"(t > 1)*(t < 2)".',
                )
            compared |= binds == 1
            depth = self.deeper(depth)
            right = self.expression(binds if op is Op.POW else binds + 1, depth)
            left = Call(op, (right, left) if sign[0] == ">" else (left, right))
        return left

    def deeper(self, depth: int) -> int:
        if depth >= limits.EXPRESSION_DEPTH:
            raise Problem(
                f"{self.text} is nested more than {limits.EXPRESSION_DEPTH} operations deep.",
                "Split it up: name its parts under the model's `parameters` or `definitions`.",
            )
        return depth + 1

    def operand(self, depth: int) -> Tree:
        token = self.take()
        if token in ("-", "+"):
            inner = self.expression(_SIGN_BINDS, depth)
            return Call(Op.NEG, (inner,)) if token == "-" else inner
        if token == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            return float(token)
        if token.isidentifier():
            return self.call(token, depth) if self.next == "(" else token
        found = f"has {quote(token)} where a value should be" if token else "ends too early"
        raise Problem(f"{self.text} {found}.", _EXAMPLE)

    def call(self, name: str, depth: int) -> Tree:
        op = FUNCTIONS.get(name.lower())
        self.take()
        if op is None:
            return self.lag(name, depth)
        args = [self.expression(0, depth)]
        while self.next == ",":
            self.take()
            depth = self.deeper(depth)
            args.append(self.expression(0, depth))
        self.expect(")")
        if op in (Op.MIN, Op.MAX) and len(args) > 1:
            return reduce(lambda a, b: Call(op, (a, b)), args)
        if len(args) != (wanted := 2 if op in BINARY else 1):
            raise Problem(
                f"{self.text} gives {name} {len(args)} values, but {name} takes {wanted}.",
                "Separate values with commas, and write decimals with a point.",
            )
        return Call(op, tuple(args))

    def lag(self, name: str, depth: int) -> Lag:
        """NAME(t) or NAME(t - delay), from after its bracket."""
        timed = self.lags and self.tokens[self.index : self.index + 2] in (
            ["t", sign] for sign in "-+)"
        )
        if not timed:
            delayed = f" For an earlier value, write {name}(t - tau)." * self.lags
            raise Problem(
                f"{self.text} calls {quote(name)}, which is not a function.",
                f"To multiply, write {name}*(...).{delayed} {suggest(name, FUNCTIONS)}",
            )
        self.take()
        delay: Tree = 0.0
        while self.next in ("-", "+"):
            op = Op.ADD if self.take() == "-" else Op.SUB
            depth = self.deeper(depth)
            part = self.expression(_INFIX["*"][0], depth)
            delay = part if delay == 0.0 and op is Op.ADD else Call(op, (delay, part))
        self.expect(")")
        return Lag(name, delay)

    def expect(self, wanted: str) -> None:
        before, token = self.tokens[self.index - 1], self.take()
        if token == wanted:
            return
        if token == ",":
            raise Problem(
                f"{self.text} has a comma, which could mark decimals, thousands or a list.",
                "Write decimals with a point and no thousands separator: 0.5, or 5000.",
            )
        if token == ":":
            raise Problem(
                f"{self.text} has a colon, which could mark a time, a ratio or a range.",
                "Write one number, such as 1.5 or 1/30.",
            )
        if token == "%":
            raise Problem(
                f"{self.text} has a per cent sign.",
                "Write 5% as 0.05. For the remainder of a division, write mod(a, b).",
            )
        if token in ("", ")"):
            raise Problem(
                f"{self.text} has unbalanced brackets.",
                "Check that every opening bracket has a closing one.",
            )
        if re.fullmatch(_NUMBER, token) and re.fullmatch(_NUMBER, before):
            raise Problem(
                f"{self.text} has two numbers in a row.",
                "Write a number with no space or separator between its thousands: 1000000, or 1e6.",
            )
        if token == "(" or token.isidentifier() or re.fullmatch(_NUMBER, token):
            raise Problem(
                f"{self.text} has no operator between {quote(before)} and {quote(token)}.",
                f"To multiply, write {before[:30]}*{token[:30]}. If it is a unit, leave it out.",
            )
        raise Problem(
            f"{self.text} has {quote(token)} where an operator such as + or * should be.", _EXAMPLE
        )


@lru_cache(maxsize=4096)
def _parse(text: str, lags: bool) -> Tree:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise Problem(
            f"the formula has {len(text)} characters, and the limit is {limits.EXPRESSION_LENGTH}.",
            "Split it up: name its parts under the model's `parameters` or `definitions`. For "
            "many values over time, use a table.",
        )
    word = text.strip().lower()
    if word in _NOT_NUMBERS or word.lstrip("+-.") in ("nan", "inf"):
        raise Problem(f"{quote(text)} is not a number.", _EXAMPLE)
    if re.search(r"\d[·⋅∙]\d", text):
        raise Problem(
            f"{quote(text)} has a raised dot, which could be a decimal point or a product.",
            "Write 0.5 for a decimal, and * for a product.",
        )
    parser = _Parser(text, lags)
    tree = parser.expression(0, 0)
    parser.expect("")
    level = [tree]  # Chains inside brackets make a tree deeper than the parser's own stack.
    for depth in count():
        if not (level := [arg for node in level for arg in getattr(node, "args", ())]):
            break
        parser.deeper(depth)
    return tree


def parse(value: object, *, point_masses: bool = False, lags: bool = False) -> Formula:
    """The formula of a number or a text.

    Only a density may hold `point_masses`, and only a formula of the state `lags`.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        return _finite(value, float(value) if abs(value) < 1e308 else math.nan)  # type: ignore[operator]
    if not isinstance(value, str):
        found = "the value is missing" if value is None else f"{quote(value)} is not a number"
        raise Problem(f"{found}.", _EXAMPLE)
    formula = Formula(value, _parse(value, lags))
    if has_operation(formula.tree, Op.DELTA):
        if point_masses:
            return formula
        raise Problem(
            f"{quote(value)} has a point mass, delta(...), which is allowed only in "
            "`derivative.q`.",
            "To multiply by a parameter named delta, write delta*(...).",
        )
    return formula if formula.names else _finite(value, evaluate(formula.tree, float))


def _finite(written: object, value: float) -> Formula:
    if not math.isfinite(value):
        shown = quote(written) if isinstance(written, str | float) else "the value"
        raise Problem(
            f"{shown} is not a finite number.",
            "Look for a division by zero, and keep the value between -1e308 and 1e308.",
        )
    return constant(value)


def number(value: object) -> float:
    """A number, which may be written as a formula of constants, such as 1/20 or 2*pi."""
    formula = parse(value)
    if any(name not in CONSTANTS for name in formula.names):
        raise Problem(
            f"{quote(value)} is not a number.", "Write a number such as 0.5, 1e-3 or 1/20."
        )
    return float(_finite(value, evaluate(formula.tree, CONSTANTS.__getitem__)).written)
