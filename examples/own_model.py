"""Two ways to price a model of your own: as functions, and as a class."""

import numpy as np

import vixbounds

# The paper's Table 1, as the general model of its Section 2.
cev_heston = vixbounds.GeneralModel(
    spot=100,
    v0=0.09,
    sigma=lambda t, s, v: np.clip(np.sqrt(v) * (s / 100) ** -0.2, 0.01, 10),
    a=lambda t, v: 0.6 * (0.09 - v),
    b=lambda t, v: 0.4 * np.sqrt(v),
    rho=lambda t, s, v: -0.5,
)


class ExponentialOu(vixbounds.MarkovModel):
    """The variance is level · e^X, where dX = −kappa X dt + eta dW from 0."""

    level: float
    kappa: float
    eta: float

    def start(self) -> tuple[float]:
        return (0.0,)

    def advance(self, state: tuple[np.ndarray, ...], step: vixbounds.Step) -> tuple[np.ndarray]:
        decay = np.exp(-self.kappa * step.length)
        return (decay * state[0] + self.eta * np.sqrt((1 - decay**2) / (2 * self.kappa)) * step.shocks[0],)

    def variance(self, time: float, state: tuple[np.ndarray, ...]) -> np.ndarray:
        return self.level * np.exp(state[0])


class Crashes(ExponentialOu):
    """The same, with crashes `rate` times a year. At each, the log of the index moves by `fall`, and X by `spike`."""

    rate: float
    fall: float
    spike: float

    @property
    def traits(self) -> vixbounds.Traits:
        return vixbounds.Traits(jump_rate=self.rate)

    def advance(self, state: tuple[np.ndarray, ...], step: vixbounds.Step) -> tuple[np.ndarray]:
        (x,) = super().advance(state, step)
        if step.arrivals is not None:
            ages = step.time + step.length - step.arrivals.times
            np.add.at(x, step.arrivals.paths, self.spike * np.exp(-self.kappa * ages))
        return (x,)

    def variance(self, time: float, state: tuple[np.ndarray, ...]) -> np.ndarray:
        return super().variance(time, state) + 2 * self.rate * (np.exp(self.fall) - 1 - self.fall)


if __name__ == "__main__":
    crashes = Crashes(level=0.03, kappa=4, eta=1, rate=0.5, fall=-0.1, spike=1)
    for model in (cev_heston, ExponentialOu(level=0.04, kappa=4, eta=2), crashes):
        result = vixbounds.price(model=model, instruments=[{"type": "future", "expiry": 1}], window=1 / 12)
        print(type(model).__name__, "[{:.4f}, {:.4f}]".format(*result.results[0].interval))
