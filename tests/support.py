"""Comparisons in standard errors, and ways to reach a method without the service around it."""

from vixbounds.engine.resources import Resources
from vixbounds.pricing.request import PriceRequest, resolve
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.settings import Settings
from vixbounds.schema import read_json, validated


def resolved(request):
    return resolve(validated(PriceRequest, request), Settings.read().limits)


def resources(executor=None):
    return Resources(executor or Inline(), CoefficientCache(0))


def run_on(request, executor):
    """The outcome of a resolved request."""
    return request.request.method.run(request.pricer.task, resources(executor))


def assert_holds(result, truth, cap, error=0.0):
    """The truth is within four standard errors of the bounds, and the interval is no wider than ± cap."""
    slack = (result.time_step_error or 0) + error
    assert result.lower.value - 4 * result.lower.stderr - slack <= truth
    assert truth <= result.upper.value + 4 * result.upper.stderr + slack
    assert result.interval[1] - result.interval[0] <= 2 * cap


def assert_agrees(result, nested, cap, bias):
    """Within four joint standard errors of a `nested` result, whose own step and inner noise may cost `bias`."""
    stderr = (nested.interval[1] - nested.interval[0]) / (2 * 1.96)
    assert stderr < cap
    assert_holds(result, nested.price, cap, 4 * stderr + bias)


def read_request(body):
    return validated(PriceRequest, read_json(body))
