"""Formulas as sums of products, so that terms can be compared however they were written."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Lag, Tree

_MOST_PRODUCTS = 1_000
Factor = tuple[Tree, int]
"""A base and its power."""
Key = tuple[tuple[str, int], ...]
Polynomial = dict[Key, float]


@dataclass(frozen=True)
class Product:
    """A number times some factors, in the order in which they were written."""

    number: float = 1.0
    factors: tuple[Factor, ...] = ()

    def __mul__(self, other: "Product") -> "Product":
        powers: dict[str, Factor] = {}
        for base, power in self.factors + other.factors:
            first, before = powers.get(name := canonical(base), (base, 0))
            powers[name] = first, before + power
        return Product(self.number * other.number, tuple(f for f in powers.values() if f[1]))

    def __neg__(self) -> "Product":
        return Product(-self.number, self.factors)

    @cached_property
    def key(self) -> Key:
        """The same for products that differ only in their number and their order."""
        return tuple(sorted((canonical(base), power) for base, power in self.factors))

    def split(self, chosen: Callable[[Tree], bool]) -> tuple["Product", "Product"]:
        """The number with the factors that are not chosen, and the chosen factors."""
        left = tuple(factor for factor in self.factors if not chosen(factor[0]))
        right = tuple(factor for factor in self.factors if chosen(factor[0]))
        return Product(self.number, left), Product(1.0, right)

    @cached_property
    def tree(self) -> Tree:
        """The product as a formula."""
        size = abs(self.number)
        above = [size] * (size != 1) + [_power(b, p) for b, p in self.factors if p > 0]
        tree = times(*above)
        for base, power in self.factors:
            if power < 0:
                tree = Call(Op.DIV, (tree, _power(base, -power)))
        return Call(Op.NEG, (tree,)) if self.number < 0 else tree


def _power(base: Tree, power: int) -> Tree:
    if power == 2:  # Far cheaper than a general power.
        return Call(Op.MUL, (base, base))
    return base if power == 1 else Call(Op.POW, (base, float(power)))


def times(*trees: Tree) -> Tree:
    """The product of some formulas, without factors of 1."""
    return reduce(lambda a, b: Call(Op.MUL, (a, b)), [t for t in trees if t != 1.0] or [1.0])


def total(trees: Sequence[Tree]) -> Tree:
    """The sum of some formulas. A long one is split in halves, which keeps it shallow."""
    if len(trees) > 32:
        return Call(Op.ADD, (total(trees[: len(trees) // 2]), total(trees[len(trees) // 2 :])))

    def add(left: Tree, right: Tree) -> Tree:
        if isinstance(right, Call) and right.op is Op.NEG:
            return Call(Op.SUB, (left, right.args[0]))
        return Call(Op.ADD, (left, right))

    return reduce(add, trees or [0.0])


def is_sum(tree: Tree) -> bool:
    """Whether the outermost operation adds or subtracts."""
    return isinstance(tree, Call) and tree.op in (Op.ADD, Op.SUB)


def summands(tree: Tree, keep: Callable[[Tree], bool] = is_sum) -> list[Product]:
    """The products that a formula adds up. A sum inside one stays whole if `keep` says so."""
    if isinstance(tree, Call) and is_sum(tree):
        left, right = (summands(arg, keep) for arg in tree.args)
        return left + (right if tree.op is Op.ADD else [-product for product in right])
    return _expand(tree, keep)


def _expand(tree: Tree, keep: Callable[[Tree], bool]) -> list[Product]:
    if isinstance(tree, float):
        return [Product(tree)]
    whole = [Product(1.0, ((tree, 1),))]
    if not isinstance(tree, Call):
        return whole
    op, first, last = tree.op, tree.args[0], tree.args[-1]
    if is_sum(tree):
        return whole if keep(tree) else summands(tree, keep)
    if op is Op.NEG:
        return [-product for product in _expand(first, keep)]
    if op is Op.MUL:
        left, right = _expand(first, keep), _expand(last, keep)
        if len(left) * len(right) > _MOST_PRODUCTS:
            return [as_product(tree)]
        return [a * b for a in left for b in right]
    if op is Op.DIV:
        return [product * _raised(last, -1) for product in _expand(first, keep)]
    if op is Op.POW and isinstance(last, float) and last.is_integer() and 0 < abs(last) < 10:
        return [_raised(first, int(last))]
    return whole


def _raised(tree: Tree, power: int) -> Product:
    product = as_product(tree)
    if not 1e-30 < abs(product.number) < 1e30:
        return Product(1.0, ((tree, power),))
    return Product(product.number**power, tuple((b, p * power) for b, p in product.factors))


def as_product(tree: Tree) -> Product:
    """A formula as one product, with no sum multiplied out."""
    return _expand(tree, is_sum)[0]


def polynomial(products: Iterable[Product]) -> Polynomial:
    """A sum with everything multiplied out and collected. What cancels is left out."""
    parts: dict[Key, list[float]] = {}
    for product in products:
        for part in _expand(product.tree, lambda _: False):
            parts.setdefault(part.key, []).append(part.number)
    return {k: sum(n) for k, n in parts.items() if abs(sum(n)) > 1e-14 * max(map(abs, n))}


@lru_cache(maxsize=20_000)
def canonical(tree: Tree) -> str:
    """The same text for formulas that differ only in the order of their sums and products."""
    if isinstance(tree, float | str):
        return str(tree)
    if isinstance(tree, Lag):
        return f"{tree.name}(t-{canonical(tree.delay)})"
    if tree.op in (Op.ADD, Op.SUB, Op.MUL, Op.NEG, Op.DIV):
        products = sorted((product.key, product.number) for product in summands(tree))
        terms = ("*".join([str(n), *(f"{b}^{p}" for b, p in key)]) for key, n in products)
        return f"({'+'.join(terms)})"
    parts = [canonical(arg) for arg in tree.args]
    return f"{tree.op.name}({','.join(sorted(parts) if tree.op in (Op.MIN, Op.MAX) else parts)})"
