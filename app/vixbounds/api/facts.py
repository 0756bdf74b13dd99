"""What the page and the reports need to know of the market, so that their scripts work none of it out."""

import functools

from vixbounds.market.calendar import settlement_date, spx_monthly_date
from vixbounds.market.underlyings import NAMES

_YEARS = range(2004, 2061)  # VIX futures were first listed in 2004.
_PAPERS_FUTURE = 27.3987  # by finite differences that share no code with the package: see tests/data/README.md


@functools.cache
def facts() -> dict[str, object]:
    return {
        "monthlies": [str(settlement_date(year, month)) for year in _YEARS for month in range(1, 13)],
        "quarterlies": [str(spx_monthly_date(year, month)) for year in _YEARS for month in (3, 6, 9, 12)],
        "underlyings": NAMES.split(", "),
        "reference": {"example": "cev_heston", "future": _PAPERS_FUTURE},
    }
