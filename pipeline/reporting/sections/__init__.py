"""The sections of a report. Each module here has one `section`, and is found by itself."""

import pkgutil
from functools import cache
from importlib import import_module

from ..section import Section


@cache
def all_sections() -> dict[str, Section]:
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    found = {name: import_module(f"{__name__}.{name}").section for name in names}
    return dict(sorted(found.items(), key=lambda item: item[1].order))
