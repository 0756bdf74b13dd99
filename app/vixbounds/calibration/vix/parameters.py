"""A model's declared parameters as the coordinates of a search."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from vixbounds.calibration.task import ResolvedCalibration
from vixbounds.calibration.typical import TYPICAL
from vixbounds.engine.dynamics import Array
from vixbounds.methods.bumps import scalars
from vixbounds.processes.model import Model

_MARGIN = 1e-3  # of the range, inside an end that the range leaves out


class Parameter(NamedTuple):
    """Its coordinate is asinh(value / scale): a logarithm above the scale, and still able to reach zero."""

    name: str
    low: float
    high: float
    typical: float

    @classmethod
    def declared(cls, model: BaseModel, name: str, typical: float) -> Self:
        """With the range that the model's own schema gives."""
        *groups, field = name.split(".")
        for group in groups:
            model = getattr(model, group)
        schema = model.model_json_schema()["properties"][field]
        low, high = (schema.get(end, schema.get(f"exclusive{end.title()}")) for end in ("minimum", "maximum"))
        margin = _MARGIN * (high - low)
        low, high = low + margin * ("minimum" not in schema), high - margin * ("maximum" not in schema)
        return cls(name, low, high, typical)

    @property
    def _size(self) -> float:
        return abs(self.typical) or self.high

    @property
    def _scale(self) -> float:
        return self._size if self.low < 0 else self._size / 10

    def start(self, model: Model) -> float:
        """The model's value, unless it is at zero, where a volatility has no slope for a search to follow."""
        value = dict(scalars(model))[self.name]
        return self.typical if self.low >= 0 and value < self.typical / 100 else value

    def coordinate(self, value: float) -> float:
        return math.asinh(value / self._scale)

    def value(self, coordinate: float) -> float:
        return min(max(self._scale * math.sinh(coordinate), self.low), self.high)

    def is_loose(self, coordinate: float, error: float) -> bool:
        """Whether an error in the coordinate is over a quarter of the value, or of a typical one if that is more."""
        return error * self._scale * math.cosh(coordinate) > max(abs(self.value(coordinate)), self._size) / 4


def free_parameters(resolved: ResolvedCalibration) -> list[Parameter]:
    """Those with a typical value. The others, such as `spot` and `vol_cap`, are conventions."""
    typical, present = _flat(TYPICAL[resolved.type]), dict(scalars(resolved.start))
    names = [name for name in typical if name in present and name != "forward_variance" and not resolved.holds(name)]
    return [Parameter.declared(resolved.start, name, typical[name]) for name in names]


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy, validated once all of them are in place."""
    fields = dict(model)
    for name, value in values.items():
        group, _, field = name.rpartition(".")
        fields |= {group: dict(fields[group]) | {field: value}} if group else {field: value}
    return type(model).model_validate(fields)


def standard_errors(jacobian: Array, residuals: Array) -> Array:
    """Of each coordinate with the others free, if a quote errs by its half-spread, or by the misfit if that is more."""
    curvature = jacobian.T @ jacobian
    ridge = (1e-6 + 1e-13 * np.trace(curvature)) * np.eye(len(curvature))
    errors: Array = np.sqrt(np.diag(np.linalg.inv(curvature + ridge)) * max(np.square(residuals).mean(), 1))
    return errors


def _flat(typical: Mapping[str, Any]) -> dict[str, float]:
    groups = {group: values for group, values in typical.items() if isinstance(values, dict)}
    inner = {f"{group}.{name}": value for group, values in groups.items() for name, value in values.items()}
    return {name: value for name, value in typical.items() if name not in groups} | inner
