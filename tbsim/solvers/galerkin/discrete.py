"""A controlled system on a mesh: its values at the end, and their derivatives by the controls."""

from collections.abc import Callable

import numpy as np

from tbsim.arrays import Array
from tbsim.formulas.differentiate import Gradients
from tbsim.solvers.adaptive.linear import Factors
from tbsim.solvers.galerkin import kernel
from tbsim.solvers.galerkin.matrices import integral_matrix
from tbsim.solvers.galerkin.mesh import LAST, STAGES, WEIGHTS, Mesh
from tbsim.solvers.kernels.terms import slopes_of, state_steps, terms_of, without_zero_delays
from tbsim.solvers.start import Start
from tbsim.system.system import PRESENT, System

_WORK_PER_CALL = 3e8


class Controlled:
    """The tables of a system that was built with controls. They serve every mesh."""

    def __init__(self, system: System, start: Start, before: Array) -> None:
        """`before` has each control's value before time 0."""
        program, table = system.program, system.solved_terms
        gradients, rows = Gradients(program, system.controls.values(), program.of_state), []
        column = {slot: index for index, slot in enumerate(system.controls.values())}
        parts = np.column_stack([table.rate, table.driver, table.factor])
        for source, target, slots in zip(table.source, table.target, parts.tolist(), strict=True):
            for index, slot in enumerate(slots):
                others = slots[:index] + slots[index + 1 :]
                found = gradients[slot].items()
                rows += [[source, target, by, *others, 0, column[u]] for u, by in found]
        self.system = system = system.batch(np.empty((1, 0)))
        self.start, self.before = start, before
        delayed = tuple((system.delays[0] > 0).tolist())
        alias, steps = (
            without_zero_delays(system, delayed),
            program.ancestors(parts.ravel().tolist(), program.of_state),
        )
        terms = terms_of(system, delayed, per_head=False, totals=False)
        self.terms = terms.replace(steps=state_steps(steps, alias))
        self.input_slopes = np.array(rows, np.uint32).reshape(-1, 7)
        wanted = program.of_state - {step.target for step in steps}
        more = program.ancestors(self.input_slopes[:, 2].tolist(), wanted)
        self.input_steps, self.input_slopes[:, 2:5] = (
            state_steps(more, alias),
            alias[self.input_slopes[:, 2:5]],
        )
        self.slopes, self.slope_steps = slopes_of(system, delayed)


class Discrete:
    """Controls are [control, node]. Derivatives are at the controls that were last solved."""

    def __init__(self, controlled: Controlled, mesh: Mesh, pause: Callable[[], None]) -> None:
        """`pause` is called several times a second, and may raise to stop the work."""
        system, count, self.mesh, self._pause = controlled.system, len(mesh.t), mesh, pause
        size, n, terms = len(system.groups), system.case.model.size, controlled.terms
        integrals = np.array([integral_matrix(system, slots, mesh) for slots in system.operators])
        self._ending, self._base = (
            (LAST @ integrals[:, -STAGES:])[system.groups],
            controlled.start.base[0],
        )
        # With memory, the true weights are singular at the end, and their polynomial dips below 0
        # in the last step. An optimiser would exploit that, so the last step counts by its mean.
        mean = self._ending[:, -STAGES:].sum(axis=1, keepdims=True) * WEIGHTS
        self._averaged, self._ending[:, -STAGES:] = self._ending[:, -STAGES:] - mean, mean
        self._weights = np.zeros(size)
        registers, of_time = (
            system.registers.repeat(count, 0),
            sorted(system.program.varying - system.program.of_state),
        )
        registers[:, of_time] = system.at(mesh.t).stack(of_time)[0]
        delays = system.delays[0, terms.delays]
        history = np.zeros((len(delays) + 1, count, n))
        history[1:] = (
            registers[:, terms.history].transpose(1, 0, 2) * (mesh.t < delays[:, None])[..., None]
        )
        self._lags = [
            (index, None if slot == PRESENT else mesh.shift(system.registers[0, slot]))
            for index, slot in system.controls
        ]
        self._before, block = controlled.before, STAGES * n
        self._sweep = kernel.Sweep(
            terms=terms,
            slopes=controlled.slopes,
            slope_steps=controlled.slope_steps,
            input_slopes=controlled.input_slopes,
            input_steps=controlled.input_steps,
            input_slots=np.array(list(system.controls.values()), np.uint32),
            groups=system.groups.astype(np.uint32),
            integrals=integrals,
            shifts=np.array([np.eye(count), *map(mesh.shift, delays)]),
            history=history,
            base=self._base,
            start=controlled.start.y[0],
            registers=registers,
            status=np.zeros(4, np.int64),
            inputs=np.zeros((len(self._lags), count)),
            gradient=np.zeros((len(self._lags), count)),
            y=np.zeros((n, count)),
            f=np.zeros((size, count)),
            adjoint=np.zeros((size + 1, count)),
            later=np.zeros((n, count)),
            known=np.zeros((len(history), STAGES, n)),
            change=np.zeros(size + 1),
            jacobians=np.zeros((STAGES, len(history), size + 1, n + 1)),
            lu=Factors(
                real=np.zeros((block, block)),
                imaginary=np.zeros((block, block)),
                is_complex=False,
                pivots=np.zeros(block),
                weights=np.zeros(block),
                x=np.zeros((2, block)),
            ),
        )
        self._budget = int(_WORK_PER_CALL / (block**3 + count * block)) + 1
        self.failed_step: int | None = None
        """The last step whose equations could not be solved."""

    def _run(self, task: int) -> None:
        self._sweep.status[[kernel.TASK, kernel.STEPS_DONE, kernel.FAILED]] = task, 0, 0
        self._pause()
        while not kernel.advance(self._sweep, self._budget):
            self._pause()

    def _set(self, controls: Array) -> None:
        for row, (index, shift) in zip(self._sweep.inputs, self._lags, strict=True):
            own, before = controls[index], self._before[index]
            row[:] = own if shift is None else before + shift @ (own - before)

    def _gradient(self) -> Array:
        gradient = np.zeros((len(self._before), len(self.mesh.t)))
        for row, (index, shift) in zip(self._sweep.gradient, self._lags, strict=True):
            gradient[index] += row if shift is None else row @ shift
        return gradient

    def solve(self, controls: Array) -> Array | None:
        """Each unknown at the end; None if the run diverges, or the mesh is too coarse for it."""
        sweep = self._sweep
        self._set(controls)
        self._run(kernel.FORWARD)
        sweep.status[kernel.WARM] = not sweep.status[kernel.FAILED]
        if sweep.status[kernel.FAILED]:
            self.failed_step = int(sweep.status[kernel.STEPS_DONE])
            return None
        ends: Array = self._base + np.einsum("ij,ij->i", self._ending, sweep.f)
        return ends if np.isfinite(ends).all() else None

    def gradient(self, weights: Array) -> Array:
        """Of the sum of the values at the end with these weights."""
        self._sweep.adjoint[:-1], self._sweep.later[:] = weights[:, None] * self._ending, 0.0
        self._weights = weights
        self._run(kernel.BACKWARD)
        return self._gradient()

    def gradient_at(self, controls: Array) -> Array:
        """The Hamiltonian's: with the state and the adjoint held. It spoils the last solution."""
        self._set(controls)
        self._run(kernel.POINTWISE)
        return self._gradient()

    def error_shares(self) -> Array:
        """Roughly what each step adds to the error: how rough f and the adjoint are in it."""
        mesh, sweep = self.mesh, self._sweep
        f, size = mesh.roughness(sweep.f)
        adjoint, weight = mesh.roughness(sweep.adjoint[:-1] / mesh.weights)
        shares: Array = mesh.h * (size * weight * (f + adjoint) ** 2).sum(axis=0)
        shares[-1] += np.abs(
            self._weights * (self._averaged * sweep.f[:, -STAGES:]).sum(axis=1)
        ).sum()
        return shares
