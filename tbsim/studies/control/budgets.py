"""The last, small change to the controls' tables, with which their replay keeps the budgets."""

from dataclasses import replace

import numpy as np

from tbsim.arrays import Array
from tbsim.studies.control.problem import Problem
from tbsim.studies.control.profile import Profile


class Adjustment:
    """Moves switches, and values between the bounds, down the gradients of what is spent.

    At an optimum the cost changes by the budgets' prices alone, whichever way that is done.
    """

    def __init__(self, problem: Problem, profiles: list[Profile], t: Array, slopes: Array) -> None:
        """`slopes` is [budget, control, time]."""
        self.problem, self.profiles, self._moves = problem, profiles, []
        self._response = np.zeros((len(slopes), len(slopes)))
        for index, own in enumerate(profiles):
            slope = np.array([np.interp(own.times, t, row) for row in slopes[:, index]])
            if own.stepped:
                jumps = np.diff(own.values, prepend=own.values[0])
                moves, weights = slope * jumps * problem.end, -jumps
            else:
                inside = (own.values > problem.low[index]) & (own.values < problem.high[index])
                moves = -slope * inside * problem.range[index] ** 2
                weights = np.convolve(np.diff(own.times), [0.5, 0.5])
            self._moves.append(moves)
            self._response += slope * weights @ moves.T
        self._sizes = np.zeros(len(slopes))

    def spend_more(self, amounts: Array) -> list[Profile]:
        """The profiles that spend about so much more than the last ones."""
        self._sizes += np.linalg.lstsq(self._response, amounts, rcond=None)[0]
        found = []
        for index, (own, moves) in enumerate(zip(self.profiles, self._moves, strict=True)):
            if not own.stepped:
                ends = self.problem.low[index], self.problem.high[index]
                own = replace(own, values=np.clip(own.values + self._sizes @ moves, *ends))
            elif (np.diff(times := own.times + self._sizes @ moves) > 0).all():
                own = replace(own, times=times, switches=times[1:-1])
            found.append(own)
        return found
