"""Suggestions for names that are nearly right."""

from collections.abc import Iterable

_UNITS = {
    *("v", "kv", "pu", "a", "ka", "w", "kw", "mw", "var", "kvar", "mvar", "va", "kva", "mva"),
    *("m", "km", "ft", "mi", "ohm", "mohm", "per", "nf", "uf", "pf", "us", "percent", "pct"),
    *("deg", "degree", "degrees", "rad", "hz", "wh", "kwh", "mwh"),
}


def nearest(name: str, known: Iterable[str], cutoff: float = 0.8) -> str | None:
    """Return the known name that `name` most looks like, if any does."""
    from difflib import get_close_matches

    by_lower = {word.lower(): word for word in known}
    close = get_close_matches(name[:100].lower(), by_lower, 1, cutoff)
    return by_lower[close[0]] if close else None


def in_other_unit(name: str, known: Iterable[str]) -> str | None:
    """Return the known column that differs from `name` only in its unit."""
    return next((word for word in known if _quantity(word) == _quantity(name)), None)


def _quantity(name: str) -> list[str]:
    first, *rest = name.split("_")
    return [first, *(word for word in rest if word not in _UNITS)]
