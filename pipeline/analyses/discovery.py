"""Finding the analyses. Each is a subclass of `Analysis` in the module `analysis` of a package."""

import pkgutil
import sys
from importlib import import_module
from importlib.util import find_spec

from ..studies.analysis import Analysis
from .snapshot.analysis import Snapshot


def find_analyses() -> list[type[Analysis]]:
    """Return them all. The snapshot comes first, since a study that asks for none gets that."""
    found: list[type[Analysis]] = [Snapshot]
    for package in pkgutil.iter_modules(sys.modules[str(__package__)].__path__):
        # A package without that module holds what several analyses share.
        if package.ispkg and find_spec(f".{package.name}.analysis", __package__):
            module = import_module(f".{package.name}.analysis", __package__)
            found += [
                value
                for value in vars(module).values()
                if isinstance(value, type)
                and issubclass(value, Analysis)
                and value.__module__ == module.__name__
                and value not in found
            ]
    return found
