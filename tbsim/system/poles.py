"""The divisions in a system's terms whose denominators could reach 0 during a run."""

from functools import lru_cache

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.operations import Op
from tbsim.formulas.program import Program
from tbsim.system.table import TermTable


@lru_cache(maxsize=64)
def divisions(program: Program, table: TermTable) -> Array:
    """[division, 3]: the registers of its denominator and its quotient, and a term that has it."""
    unseen, found = program.varying | program.of_state, []
    for term, slots in enumerate(np.column_stack([table.rate, table.factor]).tolist()):
        for op, target, a, b in program.ancestors(slots, unseen):
            unseen.remove(target)
            denominator = b if op is Op.DIV else a
            divides = op is Op.DIV or (op is Op.POW and program.values[b] < 0)
            if divides and (denominator in program.varying or denominator in program.of_state):
                found.append((denominator, target, term))
    return np.array(found, dtype=np.int64).reshape(-1, 3)
