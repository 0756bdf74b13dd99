"""A sensitivity is a finite-difference stencil in one of a model's parameters."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from vixbounds.models.base import GridModel, Model, is_exact
from vixbounds.schema import canonical, shown, suggestion

BUMP = 0.005
"""A bump is this share of the parameter, or of 0.01 if the parameter is smaller."""

_LONGEST_TUPLE = 16  # A longer one is a curve, whose entries are not parameters.
# These are of second order. The first is central, and the next two suit a parameter on the edge of its range. The last
# two stay clear of an edge at which a grid loses a factor, since its error would then not cancel in the difference.
_RULES = (
    {-1: -0.5, 1: 0.5},
    {0: -1.5, 1: 2.0, 2: -0.5},
    {0: 1.5, -1: -2.0, -2: 0.5},
    {1: -2.5, 2: 4.0, 3: -1.5},
    {-1: 2.5, -2: -4.0, -3: 1.5},
)


class Bumped(NamedTuple):
    weight: float
    model: Model
    step: float
    """The distance between the stencil's points, in the parameter's units."""


Stencil = Sequence[Bumped]
"""A derivative is the sum of weight · price."""


def parameter_name(spelling: str) -> str:
    """`"Lambda1[0]"` is `lambda1.0`."""
    return canonical(re.sub(r"\[(\d+)\]", r".\1", spelling))


def stencil(model: Model, name: str) -> Stencil:
    known = dict(scalars(model))
    if name not in known:
        raise ValueError(f"{shown(name)} is not a scalar parameter of this model: {suggestion(name, known)}")
    step = BUMP * max(abs(known[name]), 0.01)
    for rule in _RULES:
        try:
            points = [
                Bumped(weight / step, with_parameter(model, name.split("."), known[name] + offset * step), step)
                for offset, weight in rule.items()
            ]
        except ValidationError:
            continue
        if len({_grid_factors(point.model) for point in points}) == 1:
            return points
    raise ValueError(f"'{name}' cannot move in either direction in this model: leave it out")


def _grid_factors(model: Model) -> int | None:
    diffusion = model.diffusion() if isinstance(model, GridModel) and not is_exact(model) else None
    return len(diffusion.factors) if diffusion else None


def scalars(owner: BaseModel, prefix: str = "") -> Iterator[tuple[str, float]]:
    for name, value in owner:
        if isinstance(value, float):
            yield prefix + name, value
        elif isinstance(value, BaseModel):
            yield from scalars(value, f"{prefix}{name}.")
        elif isinstance(value, tuple) and len(value) <= _LONGEST_TUPLE and not prefix:
            yield from ((f"{name}.{i}", entry) for i, entry in enumerate(value) if isinstance(entry, float))


def with_parameter(owner: Any, path: Sequence[str], value: float) -> Any:
    """Return a validated copy, with one parameter replaced."""
    if not path:
        return value
    if isinstance(owner, tuple):
        return tuple(value if i == int(path[0]) else entry for i, entry in enumerate(owner))
    return type(owner).model_validate(dict(owner) | {path[0]: with_parameter(getattr(owner, path[0]), path[1:], value)})
