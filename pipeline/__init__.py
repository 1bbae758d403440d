"""feederflow's public API: the names in `__all__`, and no more. They load at first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..data_schemas.errors import FeederflowError, InputError
    from .checking import DataQuality, check
    from .comparing.comparison import compare
    from .converting import convert
    from .importing import import_grid
    from .load_flow import solve
    from .optimizing.job import optimize
    from .reporting import report
    from .results.results import Results, export, open_results, summary
    from .settings import Limits
    from .studying import study
    from .synthesizing import demo, synthesize

_HOMES = {
    "DataQuality": ".checking",
    "FeederflowError": "..data_schemas.errors",
    "InputError": "..data_schemas.errors",
    "Limits": ".settings",
    "Results": ".results.results",
    "check": ".checking",
    "compare": ".comparing.comparison",
    "convert": ".converting",
    "demo": ".synthesizing",
    "export": ".results.results",
    "import_grid": ".importing",
    "open_results": ".results.results",
    "optimize": ".optimizing.job",
    "report": ".reporting",
    "solve": ".load_flow",
    "study": ".studying",
    "summary": ".results.results",
    "synthesize": ".synthesizing",
}

__all__ = [
    "DataQuality",
    "FeederflowError",
    "InputError",
    "Limits",
    "Results",
    "check",
    "compare",
    "convert",
    "demo",
    "export",
    "import_grid",
    "open_results",
    "optimize",
    "report",
    "solve",
    "study",
    "summary",
    "synthesize",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
