"""Addresses inside a report. They hold ids, so they stay valid in the next night's report."""

from urllib.parse import quote, urlencode


def page_address(scenario: str, substation: str) -> str:
    return "#" + _query(scenario=scenario, substation=substation)


def asset_address(page: str | None, kind: str, asset_id: str) -> str | None:
    """Return the address that finds a bus, a customer or a kind of branch in a page's network."""
    return page and f"{page}&{_query(kind=kind, find=asset_id)}"


def _query(**values: str) -> str:
    return urlencode(values, errors="replace", quote_via=quote)
