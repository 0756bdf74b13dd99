"""A user's functions are called so that they cannot harm our arrays, and their faults are reported by name."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Features, Move, State, Step, Traits
from vixbounds.errors import InvalidRequestError, VixboundsError
from vixbounds.models.base import MarkovModel, Model
from vixbounds.schema import shown

_SCALAR_CODE = ("converted to Python scalars", "truth value of an array")


@dataclass(frozen=True)
class UserFunction:
    """`field` is where the request holds it, and `parameters` names what it is called with."""

    field: str
    parameters: str
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Array:
        """Call a function that gives a number for each entry of its last argument, or one number for all."""
        return self.per_path(self.run(*arguments), arguments[-1])

    def run(self, *arguments: Any) -> Any:
        try:
            return self.function(*map(_copied, arguments))
        except VixboundsError:
            raise
        except Exception as error:
            raise self.fault(f"raised {type(error).__name__}: {error}".rstrip(". ") + _advice(error)) from error

    def per_path(self, values: Any, like: Array) -> Array:
        """Return a copy, since the function may reuse the array that it returned."""
        try:
            if np.asarray(values).dtype.kind in "fiub":
                return np.broadcast_to(values, like.shape).copy()
        except ValueError:
            pass
        got = f"{values.dtype} values of shape {values.shape}" if isinstance(values, np.ndarray) else shown(values)
        raise self.fault(f"returned {got}: return one real number, or an array of shape {like.shape} like its argument")

    def refuse_nan(self, values: Array, *arguments: Any) -> Array:
        """Raise on a NaN, unless the arguments had already overflowed, which is reported as an overflow."""
        if np.isnan(values).any() and all((np.abs(each) < 1e15).all() for each in arguments):
            path = int(np.isnan(values).argmax())
            point = ", ".join(f"{np.broadcast_to(each, values.shape)[path]:.4g}" for each in arguments)
            raise self.fault(f"is NaN at ({point}): guard its roots, logarithms and divisions, as with np.maximum")
        return values

    def fault(self, what: str) -> InvalidRequestError:
        return InvalidRequestError.at(self.field, f"{self.field.rpartition('.')[2]}({self.parameters}) {what}")


def _copied(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, tuple):
        entries = map(_copied, value)
        return value._make(entries) if hasattr(value, "_make") else tuple(entries)
    return value


def _advice(error: Exception) -> str:
    if any(symptom in str(error) for symptom in _SCALAR_CODE):
        return ". It is called with arrays: use np.sqrt, np.maximum and np.where in place of math.sqrt, max and if"
    if isinstance(error, TypeError) and "positional argument" in str(error):
        return ". It must take exactly these arguments"
    if isinstance(error, IndexError) and "axis 0" in str(error):
        return ". A step has as many rows of shocks as `traits` has factors, which is 1 by default"
    return ""


class _Guarded(MarkovModel):
    """A user's class behind `UserFunction`. What it does not override runs here, on the guarded methods."""

    inner: Any

    @property
    def traits(self) -> Traits:
        traits = (method := UserFunction("model.traits", "", lambda: self.inner.traits)).run()
        if not isinstance(traits, Traits):
            raise method.fault("must be a @property that returns a vixbounds.Traits")
        return traits

    def start(self) -> tuple[float, ...]:
        state = (method := self._method("start", "")).run()
        try:
            return tuple(map(float, state))
        except (TypeError, ValueError):
            raise method.fault(f"returned {shown(state)}: return a tuple of numbers, as in (0.04,)") from None

    def advance(self, state: State, step: Step) -> State:
        after = (method := self._method("advance", "state, step")).run(state, step)
        is_listed = isinstance(after, tuple | list) or np.ndim(after) == 2
        if not is_listed or len(after) != len(state):
            raise method.fault(f"must return a tuple with an array for each of the {len(state)} numbers of start()")
        return tuple(method.refuse_nan(method.per_path(new, state[0]), *state) for new in after)

    def variance(self, time: float, state: State) -> Array:
        method = self._method("variance", "time, state")
        return method.refuse_nan(method.per_path(method.run(time, state), state[0]), time, *state)

    def features(self, time: float, horizon: float, state: State) -> Features:
        return Features(*self._optional("features", "time, horizon, state", time, horizon, state))

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        after, average = self._optional("realise", "state, step", state, step)
        return after, average

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        return Move(*self._optional("hedged_advance", "state, step, remaining", state, step, remaining))

    def _method(self, name: str, parameters: str) -> UserFunction:
        return UserFunction(f"model.{name}", parameters, getattr(self.inner, name))

    def _optional(self, name: str, parameters: str, *arguments: Any) -> Iterable[Any]:
        default = getattr(Dynamics, name)
        if getattr(type(self.inner), name) is default:
            return tuple(default(self, *arguments))
        result = (method := self._method(name, parameters)).run(*arguments)
        if not isinstance(result, tuple):
            raise method.fault(f"returned {shown(result)}: see what the method that it overrides returns")
        return result


def guarded(model: Model) -> Model:
    """Our own models are returned as they are."""
    is_ours = type(model).__module__.startswith("vixbounds.")
    is_own_scheme = isinstance(model, MarkovModel) and model.dynamics() is model and model.euler() is model
    return _Guarded(inner=model) if is_own_scheme and not is_ours else model
