"""Contracts, the pricer that values them, and the request and result of `/price`."""
