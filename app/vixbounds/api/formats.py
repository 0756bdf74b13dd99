"""Media types, and the choice among them that RFC 9110 describes."""

import contextlib
from collections.abc import Iterator, Sequence
from email.message import Message
from typing import NamedTuple

JSON, CSV, EVENTS, FORM = "application/json", "text/csv", "text/event-stream", "multipart/form-data"


class _Preference(NamedTuple):
    """In the order that ranks them."""

    quality: float
    specificity: int
    earliness: int


def parsed(media_type: str) -> Message:
    message = Message()
    message["content-type"] = media_type
    return message


def negotiate(accept: str, offers: Sequence[str]) -> str:
    """The client's favourite, where the most specific range that covers an offer gives its quality.

    The first offer settles a tie, and answers a client that accepts none.
    """
    ranges = dict(reversed(list(_ranges(accept))))

    def preference(offer: str) -> _Preference:
        covering = (ranges.get(name) for name in (offer, offer.partition("/")[0] + "/*", "*/*"))
        found = next(filter(None, covering), None)
        return found if found and found.quality else _Preference(0, 0, 0)

    return max(offers, key=preference)


def _ranges(accept: str) -> Iterator[tuple[str, _Preference]]:
    for position, entry in enumerate(map(parsed, accept.split(","))):
        with contextlib.suppress(ValueError):
            name, quality = entry.get_content_type(), float(str(entry.get_param("q", "1")))
            if quality >= 0:
                yield name, _Preference(quality, -name.count("*"), -position)
