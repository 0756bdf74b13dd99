"""Euler with full truncation: the paper's scheme. Weak order one, and slower where the Feller condition fails."""

import math

import numpy as np

from vixbounds.engine.dynamics import Array, Features, Move, State, Step
from vixbounds.processes.heston_family.process import HestonProcess


class Euler(HestonProcess):
    def advance(self, state: State, step: Step) -> State:
        return self._step(state, step)[0]

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """Realised variance is summed at the left points."""
        after, variance, _ = self._step(state, step)
        return after, variance + self.jump_variance

    def features(self, time: float, horizon: float, state: State) -> Features:
        return Features([np.ones_like(state[0])], self._coordinates(state))

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        """The delta and vega hedges are σ ΔW^S and ΔW^V."""
        after, variance, index_shock = self._step(state, step)
        gains = [index_shock, step.shocks[0], *self.jump_martingales(step.arrivals, step.length, variance)[:2]]
        return Move(after, variance + self.jump_variance, self._coordinates(state), gains)

    def _coordinates(self, state: State) -> list[Array]:
        """log S and √V, from their starting values."""
        x, v = state
        return [x, np.sqrt(v.clip(0, np.inf)) - math.sqrt(self.v0)]

    def _step(self, state: State, step: Step) -> tuple[State, Array, Array]:
        (x, v), dt, (inflow, kappa, eta) = state, step.length, self.root
        positive = v.clip(0, np.inf)
        variance = self.clipped(self.leverage(step.time, step.time).squared(x) * positive)
        shock = self.rho * math.sqrt(dt) * step.shocks[0]
        shock += math.sqrt((1 - self.rho**2) * dt) * step.shocks[1]
        shock *= np.sqrt(variance)
        x = x + shock
        x -= dt / 2 * variance
        if self.log_drift:
            x += self.log_drift * dt
        change = np.sqrt(positive)
        change *= step.shocks[0]
        change *= eta * math.sqrt(dt)
        change += inflow * dt
        positive *= kappa * dt
        change -= positive
        change += v
        return self.jumped((x, change), step.arrivals), variance, shock
