"""feederflow's public API: the names in `__all__`, and no more. They load at first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..data_schemas.errors import FeederflowError, InputError
    from .api.capacity import capacity
    from .api.comparison import compare
    from .api.explanation import explain
    from .api.load_flow import solve
    from .api.optimum import optimize
    from .api.report import report
    from .api.results import Results, export, open_results, summary
    from .api.short_circuit import short_circuit
    from .api.study import study
    from .api.switching import outages, reconfigure
    from .api.synthesis import demo, synthesize
    from .flow.settings import Limits
    from .ingest.conversion import convert
    from .ingest.data_quality import DataQuality, check
    from .ingest.grid_import import import_grid

_HOMES = {
    "DataQuality": ".ingest.data_quality",
    "FeederflowError": "..data_schemas.errors",
    "InputError": "..data_schemas.errors",
    "Limits": ".flow.settings",
    "Results": ".api.results",
    "capacity": ".api.capacity",
    "check": ".ingest.data_quality",
    "compare": ".api.comparison",
    "convert": ".ingest.conversion",
    "demo": ".api.synthesis",
    "explain": ".api.explanation",
    "export": ".api.results",
    "import_grid": ".ingest.grid_import",
    "open_results": ".api.results",
    "optimize": ".api.optimum",
    "outages": ".api.switching",
    "reconfigure": ".api.switching",
    "report": ".api.report",
    "short_circuit": ".api.short_circuit",
    "solve": ".api.load_flow",
    "study": ".api.study",
    "summary": ".api.results",
    "synthesize": ".api.synthesis",
}

__all__ = [
    "DataQuality",
    "FeederflowError",
    "InputError",
    "Limits",
    "Results",
    "capacity",
    "check",
    "compare",
    "convert",
    "demo",
    "explain",
    "export",
    "import_grid",
    "open_results",
    "optimize",
    "outages",
    "reconfigure",
    "report",
    "short_circuit",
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
