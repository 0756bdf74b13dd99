"""Comparisons in standard errors."""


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
