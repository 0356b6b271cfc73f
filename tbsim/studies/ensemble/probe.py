"""A few of an ensemble's samples run again, to tell the solver's error from the model's spread."""

from functools import cached_property
from typing import Any

import numpy as np

from tbsim.arrays import Array, no_progress
from tbsim.config.case import Case
from tbsim.config.study_schema import EnsembleSettings
from tbsim.experiment.study_size import output_names, output_step
from tbsim.studies.ensemble.chunk import run_chunk

_PROBES = 8
_NUDGE = 1e-6
"""A share of the distance between samples that changes the rounding, and next to nothing else."""
_TIGHTEST = 1e-13


def _typical(differences: Array) -> Array:
    """Each column's scatter, without its farthest value, which may be a chance jump."""
    differences = np.nan_to_num(differences, posinf=0.0, neginf=0.0)
    squares = np.sort((differences - np.median(differences, axis=0)) ** 2, axis=0)
    return np.sqrt(squares[: max(len(squares) - 1, 1)].mean(axis=0))  # type: ignore[no-any-return]


class Probe:
    """Some samples, evenly spread over those that finished."""

    def __init__(self, case: Case, settings: EnsembleSettings, finished: Array) -> None:
        self.case = case.replace(output_step=output_step(case, settings))
        self.settings = settings
        count = min(_PROBES, len(finished))
        self.values = finished[np.linspace(0, len(finished) - 1, count).astype(int)]
        self.first = self._run(self.values)

    def _run(self, values: Array, **changes: Any) -> dict[str, Array]:
        return run_chunk(self.case.replace(**changes), self.settings, values, no_progress)

    @cached_property
    def _second(self) -> dict[str, Array]:
        own, changes = self.case.settings, {}
        if own.scheme == "adaptive":
            factor = max(1e-3, _TIGHTEST / own.rtol) if own.rtol >= 10 * _TIGHTEST else 10.0
            changes = {"rtol": own.rtol * factor, "atol": own.atol and own.atol * factor}
        nudged = self.values + _NUDGE * (np.roll(self.values, 1, axis=0) - self.values)
        return self._run(nudged, **changes)

    @np.errstate(all="ignore")
    def noise(self) -> Array:
        """The scatter that the solver adds to R0, to each output at t_end, and to each peak."""
        return _typical(np.column_stack([self.first[k] - self._second[k] for k in ("r0", "final")]))

    @np.errstate(all="ignore")
    def noise_over_time(self, key: str) -> Array:
        """The same for each row of a series."""
        return _typical((self.first[key] - self._second[key]).T)

    @np.errstate(all="ignore")
    def step_error(self) -> dict[str, Any] | None:
        """A fixed step's largest error as a share of an output's peak, from runs at h/2."""
        if self.case.settings.scheme == "adaptive":
            return None
        half = (self.case.settings.h or 0.0) / 2
        second, found = self._run(self.values, h=half), []
        t, here, there = np.intersect1d(
            self.first["t"].round(9), second["t"].round(9), return_indices=True
        )
        for index, name in enumerate(output_names(self.case, self.settings)):
            mine, theirs = self.first[f"series{index}"][here], second[f"series{index}"][there]
            peaks = np.fmax.reduce(np.abs(np.vstack([mine, theirs])), axis=0)
            error = np.nan_to_num(2 * np.abs(mine - theirs) / peaks).max(axis=1)
            found.append((float(error.max()), name, float(t[error.argmax()])))
        return dict(zip(("error", "column", "t"), max(found), strict=True)) | {"second_h": half}
