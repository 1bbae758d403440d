"""The declared results. Stores, exports, summaries, comparisons and the report derive from these.

`BUILT_IN` has those of the load flow and of the analyses whose stores once came without their
declarations. Any other analysis declares a `Schema` of its own, which its stores carry.
"""

from dataclasses import replace
from functools import cache, reduce
from operator import or_

from .controls import CONTROLS
from .declaration import Problem, Result, ResultTable
from .dsm import DSM
from .growth import COINCIDENCE, GROWTH
from .load_flow import LOAD_FLOW
from .optimal import OPTIMAL
from .phases import PHASES
from .schema import Schema, SchemaError
from .series import SERIES

__all__ = [
    "BUILT_IN",
    "FAMILIES",
    "NOTHING_MORE",
    "Problem",
    "Result",
    "ResultTable",
    "Schema",
    "SchemaError",
    "with_built_in",
]

#: The summary's text has their figures in this order.
FAMILIES = (LOAD_FLOW, PHASES, CONTROLS, GROWTH, SERIES, DSM, OPTIMAL, COINCIDENCE)
BUILT_IN = replace(reduce(or_, FAMILIES), title="")
#: The own schema of an analysis whose results are all built in.
NOTHING_MORE = Schema()


@cache
def with_built_in(own: Schema) -> Schema:
    """Return all that an analysis may write, given its own declarations."""
    schema = BUILT_IN | own
    for problem in own.problems:
        for name in filter(None, (*problem.values, problem.flag, problem.hours)):
            schema.array(name)
    return schema
