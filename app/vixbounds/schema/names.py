"""Names are read as people spell them, and those that match nothing get advice.

Advice that leads to a different valid request is worse than none. So a name is suggested only for a known synonym or
a slip of one key, and anything else gets the list of choices.
"""

import functools
import re
from collections.abc import Collection

# The first name that a class has wins: `xi` is the curve where there is one, and Heston's `eta` otherwise.
_SYNONYMS = {
    "forward_variance": ("xi", "xi0", "xi_0", "fwd_variance", "fwd_var", "variance_curve"),
    "eta": ("sigma", "xi", "nu", "vol_of_vol", "volvol", "vov"),
    "omega": ("vol_of_vol", "volvol", "vov"),
    "v0": ("initial_variance",),
    "spot": ("s0", "s_0"),
    "rho": ("correlation", "corr"),
    "hurst": ("h",),
    "intensity": ("lambda",),
    "expiry": ("maturity", "expiration", "expiry_date", "expiration_date", "date", "tenor", "t"),
    "strike": ("k", "strike_price"),
    "type": ("kind", "option_type", "cp_flag"),
    "id": ("label", "name"),
    "valuation_date": ("date", "as_of", "asof", "as_of_date", "today", "pricing_date", "trade_date", "quote_date"),
    "rate": ("r", "interest_rate", "risk_free_rate", "discount_rate"),
    "sensitivities": ("greeks", "sensitivity"),
    "tolerance": ("tol",),
    "time_step": ("dt",),
    "rough_bergomi": ("r_bergomi", "rbergomi", "rough", "bergomi_rough"),
    "three_halves": ("3/2", "3_2", "three_half"),
    "quintic_ou": ("quintic",),
    "lsv": ("slv",),
}
# Beside a forward variance curve these stand for other quantities, or for multiples of `eta`.
_HESTON_LETTERS = ("sigma", "nu")
_SHORTEST_TYPO = 4  # A typo has at least this many letters, since one slip turns a shorter name into another word.
_SHORT_TYPES = {"call": ("c", "calls"), "put": ("p", "puts"), "future": ("f", "fut", "futures")}
_SHORT_TYPES |= {"share": ("shares", "stock", "stk", "etf")}


@functools.lru_cache(maxsize=256)
def canonical(name: str) -> str:
    """`" CEV-Heston"` and `"cevHeston"` are both `cev_heston`."""
    return re.sub(r"[\s_-]+|(?<=[a-z])(?=[A-Z])", "_", name.strip()).lower()


def type_name(spelling: str) -> str:
    """Return the `canonical` name of a type, with `C`, `Puts` and `FUT` spelt out."""
    name = canonical(spelling)
    return next((full for full, shorts in _SHORT_TYPES.items() if name in shorts), name)


def suggestion(name: str, known: Collection[str]) -> str:
    meant = [right for right in known if _is_typo(name, right)]
    if name not in _HESTON_LETTERS or "v0" in known:
        meant = [right for right, wrong in _SYNONYMS.items() if name in wrong and right in known][:1] or meant
    return f"did you mean '{meant[0]}'?" if len(meant) == 1 else f"choose from {', '.join(known)}"


def _is_typo(typed: str, right: str) -> bool:
    """A typo adds, loses, changes or swaps one letter. It spares the first and the digits: `date` is not `rate`."""
    typed, right = typed[:60].replace("_", ""), right.replace("_", "")
    if typed == right:
        return True
    if len(typed) < _SHORTEST_TYPO or typed[0] != right[0] or re.findall(r"\d", typed) != re.findall(r"\d", right):
        return False
    same = next((i for i, (a, b) in enumerate(zip(typed, right, strict=False)) if a != b), min(len(typed), len(right)))
    a, b = typed[same:], right[same:]
    return a[1:] == b or a == b[1:] or a[1:] == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
