"""What one expiry's width would become under another plan."""

import math
from typing import NamedTuple

from vixbounds.engine.dynamics import Traits
from vixbounds.methods.adaptive.assessment import Width
from vixbounds.methods.adaptive.plan import Plan
from vixbounds.methods.adaptive.tuning import GAP_GAIN, QUASI_RATE, REBALANCING_RATE
from vixbounds.methods.adaptive.work import path_work, window_path_work


class Forecast(NamedTuple):
    traits: Traits | None
    width: Width
    old: Plan
    new: Plan
    old_stop: int
    new_stop: int
    """The steps from today to this expiry."""

    def bias(self) -> float:
        """The half-width that no number of paths would remove."""
        before, within = self.width.step_bias, self.width.window_bias
        step_bias = before.size * _shortening(self.old_stop, self.new_stop) ** before.order
        window_bias = within.size * self._window_shortening() ** within.order
        return float(self.width.gap * self._gap_left() + step_bias + window_bias)

    def paths_for(self, noise: float) -> tuple[float, float]:
        """Up to expiry and through the window. The cheapest way to a given variance has paths ∝ √(variance / work)."""
        work = self.old.paths * path_work(self.traits, self.new_stop).total
        window_work = max(self.old.window_paths, 1) * window_path_work(self.traits, self.new_stop, self.new).total
        share, window_share = 1 - self.width.window_share, self.width.window_share * self._gap_left()
        scale = (math.sqrt(share * work) + math.sqrt(window_share * window_work)) * (self.width.noise / noise) ** 2
        growth, window_growth = scale * math.sqrt(share / work), scale * math.sqrt(window_share / window_work)
        return self.old.paths * growth ** (1 / QUASI_RATE), self.old.window_paths * window_growth

    def _gap_left(self) -> float:
        """A share of the gap, and of the window's variance: both come from the hedge's error."""
        return float(
            min(GAP_GAIN ** (self.old.degree - self.new.degree), self._window_shortening() ** REBALANCING_RATE)
        )

    def _window_shortening(self) -> float:
        return _shortening(self.old.window_steps, self.new.window_steps)


def _shortening(old_steps: int, new_steps: int) -> float:
    return old_steps / new_steps if new_steps else 1.0
