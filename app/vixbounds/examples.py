"""The examples, which `/docs`, the page and `vixbounds example` all offer."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def example_requests() -> dict[str, str]:
    """JSON texts by name. A name is a model's type, with a suffix for a variant."""
    return _texts("*.json")


def example_quotes() -> dict[str, str]:
    """Synthetic chains in Cboe's layout, by name."""
    return _texts("*quotes.csv")


def example_books() -> dict[str, str]:
    """Synthetic positions in the contracts of the example quotes, by name."""
    return _texts("*positions.csv")


def _texts(pattern: str) -> dict[str, str]:
    packaged = _PACKAGE / "example_requests"
    folder = packaged if packaged.is_dir() else _PACKAGE.parents[1] / "examples"  # a wheel, or a checkout
    return {path.stem: path.read_text("utf-8") for path in sorted(folder.glob(pattern), key=lambda path: path.stem)}
