"""Check that the imports keep to the structure in docs/architecture.md.

Every import counts, also one inside a function or under TYPE_CHECKING, and `import_module` with a
literal name. The rules:

- Our own modules are imported relatively, and only `pipeline` imports the other folders.
- A layer of `pipeline` imports only the layers before it.
- No folder has a circle among its modules and subfolders.
- A private name is used only in the folder that defines it.
"""

import ast
import sys
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

PACKAGE = "feederflow"
FOLDERS = ("pipeline", "kernels", "partitioning", "data_schemas", "cluster_configs")
LAYERS = (
    *("model", "flow", "series", "execution", "studies", "results"),
    *("ingest", "analyses", "reporting", "api", "cli"),
)

#: A module's path from the root, without the suffix. That of a package ends in "__init__".
Module = tuple[str, ...]
Trees = dict[Module, ast.Module]


class Import(NamedTuple):
    """One module's use of another. `name` is what it takes from there, or "" for the whole."""

    source: Module
    line: int
    target: Module
    name: str = ""
    is_absolute: bool = False

    @property
    def place(self) -> str:
        return _place(self.source, self.line)


def breaches(root: Path) -> Iterator[str]:
    """Yield a line for each breach of the rules in the source tree at `root`."""
    trees = {
        file.relative_to(root).with_suffix("").parts: ast.parse(file.read_bytes(), file)
        for folder in FOLDERS
        for file in sorted((root / folder).rglob("*.py"))
    }
    imports = [found for module in trees for found in _imports(module, trees)]
    for module in trees:
        if module[0] == "pipeline" and module[1] not in (*LAYERS, "__init__", "__main__"):
            yield f"{_place(module, 1)}: is in none of the layers {', '.join(LAYERS)}"
    for found in imports:
        if problem := _problem(found):
            yield f"{found.place}: {problem}"
    yield from _circles(imports)
    yield from _private_attributes(trees)


def _imports(module: Module, trees: Trees) -> Iterator[Import]:
    def resolve(line: int, dotted: str, name: str, is_absolute: bool) -> Iterator[Import]:
        path = [word for word in dotted.split(".") if word]
        if level := len(dotted) - len(dotted.lstrip(".")):
            path = [*module[:-level], *path]
        elif path[0] == PACKAGE:
            path = path[1:]
        elif path[0] not in FOLDERS:
            return
        for target, taken in (
            ((*path, name), ""),
            ((*path, name, "__init__"), ""),
            ((*path,), name),
            ((*path, "__init__"), name),
        ):
            if target in trees:
                yield Import(module, line, target, taken, is_absolute and not level)
                return
        # The target does not exist. The rules on folders and layers can still judge it.
        last = name if name in (*FOLDERS, *LAYERS) else "__init__"
        yield Import(module, line, (*path, last), name, is_absolute and not level)

    for node in ast.walk(trees[module]):
        match node:
            case ast.Import():
                for alias in node.names:
                    yield from resolve(node.lineno, alias.name, "", True)
            case ast.ImportFrom():
                dotted = "." * node.level + (node.module or "")
                for alias in node.names:
                    yield from resolve(node.lineno, dotted, alias.name, True)
            case ast.Call(
                func=ast.Name(id="import_module") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=str(dotted)), *_],
            ):
                yield from resolve(node.lineno, dotted, "", False)


def _problem(found: Import) -> str | None:
    source, target = found.source, found.target
    if found.is_absolute:
        return "import our own modules relatively"
    if source[0] not in ("pipeline", target[0]):
        return f"{source[0]} may import no other folder"
    if source[0] == target[0] == "pipeline" and source[1] in LAYERS:
        # The package's own __init__ offers the public names, so it comes after the layer `api`.
        order = [*LAYERS[:-1], "__init__", LAYERS[-1]]
        if target[1] in order and order.index(target[1]) > order.index(source[1]):
            return f"the layer {source[1]} may not import {target[1]}, which comes later"
    for depth, word in enumerate((*target, found.name)):
        if _is_private(word) and source[:-1] != (home := target[: min(depth, len(target) - 1)]):
            return f"{word} is private to {'/'.join(home)}"
    return None


def _circles(imports: Sequence[Import]) -> Iterator[str]:
    """An import links two entries of the deepest folder that holds both of its ends."""
    links: dict[Module, dict[tuple[str, str], Import]] = {}
    for found in imports:
        for depth, pair in enumerate(zip(found.source, found.target, strict=False)):
            if pair[0] != pair[1]:
                links.setdefault(found.source[:depth], {}).setdefault(pair, found)
                break
    for folder, left in links.items():
        while circle := _circle(list(left)):
            steps = [f"{a} imports {b} ({left.pop((a, b)).place})" for a, b in pairwise(circle)]
            yield f"{'/'.join(folder) or 'The root'} has a circle: {'; '.join(steps)}"


def _circle(links: Sequence[tuple[str, str]]) -> list[str]:
    sorter = TopologicalSorter[str]()
    for source, target in links:
        sorter.add(target, source)
    try:
        sorter.prepare()
    except CycleError as error:
        return error.args[1]
    return []


def _private_attributes(trees: Trees) -> Iterator[str]:
    """Types are not known here, so `x._name` is a breach if only other folders define `_name`."""
    homes: dict[str, set[Module]] = {}
    for module, tree in trees.items():
        for node in ast.walk(tree):
            match node:
                case (
                    ast.FunctionDef(name=name)
                    | ast.ClassDef(name=name)
                    | ast.Name(id=name, ctx=ast.Store())
                    | ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store())
                ) if _is_private(name):
                    homes.setdefault(name, set()).add(module[:-1])
    # A named tuple's public members begin with an underscore.
    for name in ("_asdict", "_field_defaults", "_fields", "_make", "_replace"):
        homes.pop(name, None)
    for module, tree in trees.items():
        for node in ast.walk(tree):
            if not isinstance(node, ast.Attribute) or node.attr not in homes:
                continue
            if module[:-1] not in homes[node.attr]:
                folders = " or ".join(sorted(map("/".join, homes[node.attr])))
                yield f"{_place(module, node.lineno)}: {node.attr} is private to {folders}"


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def _place(module: Module, line: int) -> str:
    return f"{'/'.join(module)}.py:{line}"


if __name__ == "__main__":
    sys.exit("\n".join(dict.fromkeys(breaches(Path(__file__).parents[1]))) or 0)
