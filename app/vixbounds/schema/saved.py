"""What tells a saved result from a request, before either is validated."""

from collections.abc import Mapping

from vixbounds.schema.faults import shown
from vixbounds.schema.names import canonical

FORMAT_VERSION = 1


def is_a_fit(value: object) -> bool:
    """Tell a whole result of calibration, as JSON or as an object, from a model, a market or a request."""
    fields = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
    return "model" in fields and "fit" in fields and not isinstance(fields["fit"], str)


def names_a_fit(request: object) -> bool:
    """Tell a request for prices whose `model` is a whole fit."""
    pairs = request.items() if isinstance(request, Mapping) else ()
    return any(canonical(str(key)) == "model" and is_a_fit(value) for key, value in pairs)


def compares_a_fit(request: object) -> bool:
    """Tell a request for prices with a whole fit in its `compare`."""
    pairs = request.items() if isinstance(request, Mapping) else ()
    lists = (value for key, value in pairs if canonical(str(key)) == "compare")
    return any(any(map(is_a_fit, each if isinstance(each, list | tuple) else [each])) for each in lists)


def check_format(saved: Mapping[str, object]) -> None:
    if (version := saved.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise ValueError(f"is in format {shown(version)}, from a later release: upgrade vixbounds")
