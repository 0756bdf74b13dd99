"""Which of a cluster's workers may price. Another release would give other numbers, so it is refused."""

import logging
from collections.abc import Callable, Mapping
from typing import NamedTuple

from distributed import Client

from vixbounds.version import __version__

_OURS = f"vixbounds {__version__}"
_logger = logging.getLogger(__name__)


class Roll(NamedTuple):
    threads: Mapping[str, int]
    """Of each worker that may price, by its address."""
    fault: str | None = None
    """Why there is none, if so."""


class Roster:
    """Asks the scheduler, and each worker once, what it has installed."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._scheduler: str | None = None
        self._installed: dict[str, str] = {}

    async def call(self) -> Roll:
        assert self._client.scheduler
        threads: dict[str, int] = await self._client.scheduler.ncores()
        if self._scheduler != _OURS:
            self._scheduler = await self._client.run_on_scheduler(_question())
        if self._scheduler != _OURS:  # it unpickles every batch
            return Roll({}, _refusal("the cluster's scheduler", self._scheduler))
        self._installed = {address: has for address, has in self._installed.items() if address in threads}
        if new := [address for address in threads if address not in self._installed]:
            answers = await self._client.run(_question(), workers=new, on_error="ignore")
            self._installed |= answers
            for address, has in answers.items():
                if has != _OURS:
                    _logger.warning("%s", _refusal(f"worker {address}", has))
        if accepted := {address: threads[address] for address, has in self._installed.items() if has == _OURS}:
            return Roll(accepted)
        refusals = (_refusal(f"worker {address}", has) for address, has in self._installed.items())
        return Roll({}, next(refusals, "the cluster has no worker"))


def _question() -> Callable[[], str]:
    """A nested function travels by value, so it runs where vixbounds is missing."""

    def installed() -> str:
        try:
            import vixbounds
        except ImportError:
            return "no vixbounds"
        return f"vixbounds {getattr(vixbounds, '__version__', 'of an unknown release')}"

    return installed


def _refusal(who: str, has: str | None) -> str:
    return f"{who} has {has} and is refused: install {_OURS} there"
