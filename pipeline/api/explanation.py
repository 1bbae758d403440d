"""Explaining one customer or one branch."""

from typing import Any

from ...data_schemas.errors import InputError
from ..flow.settings import require_choice
from ..model.kinds import KINDS
from ..results.explanation import explain_branch, explain_customer
from ..results.explanation_text import explanation_text
from .results import Place, Results, store_of


class Explanation(dict[str, Any]):
    """The keys of `feederflow explain --json`. It prints as the command does."""

    def __repr__(self) -> str:
        return explanation_text(self)


def explain(
    results: Place | Results,
    *,
    customer: str | None = None,
    branch: str | None = None,
    scenario: str | None = None,
    substation: str | None = None,
    kind: str | None = None,
) -> Explanation:
    """Return a customer's `path` with each branch's drop, or the `customers` behind a branch.

    `substation` spares the search of the others. `kind` tells branches with one id apart.
    """
    store = store_of(results)
    if (customer is None) == (branch is None):
        raise InputError("Name either a customer or a branch, with --customer or --branch.")
    if scenario is None and len(store.scenarios) > 1:
        raise InputError(f"Choose one of the scenarios {', '.join(map(repr, store.scenarios))}.")
    scenario = store.scenarios[0] if scenario is None else scenario
    if customer is not None:
        return Explanation(explain_customer(store, str(customer), scenario, substation))
    if kind is not None:
        require_choice("The kind", kind, tuple(each.name for each in KINDS))
    return Explanation(explain_branch(store, str(branch), scenario, substation, kind))
