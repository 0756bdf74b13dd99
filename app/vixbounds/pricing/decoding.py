"""From the bytes of a file or an HTTP body to a request."""

from vixbounds.pricing.request import PriceRequest, validated
from vixbounds.schema import read_json


def read_request(body: bytes, charset: str | None = None) -> PriceRequest:
    return validated(read_json(body, charset))
