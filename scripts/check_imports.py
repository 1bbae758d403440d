"""Check the import rule: only `pipeline` imports the other folders, and does so relatively."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

FOLDERS = ("pipeline", "kernels", "partitioning", "data_schemas", "cluster_configs")


def breaches(root: Path) -> Iterator[str]:
    for folder in FOLDERS:
        for file in sorted((root / folder).rglob("*.py")):
            name = file.relative_to(root)
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Import | ast.ImportFrom) and (
                    problem := _problem(node, folder, depth=len(name.parts) - 1)
                ):
                    yield f"{name}:{node.lineno}: {problem}"


def _problem(node: ast.Import | ast.ImportFrom, folder: str, depth: int) -> str | None:
    if isinstance(node, ast.ImportFrom) and node.level:
        leaves = node.level > depth
        return f"{folder} may import no other folder" if leaves and folder != "pipeline" else None
    names = (
        [node.module or ""] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
    )
    if any(name.partition(".")[0] in ("feederflow", *FOLDERS) for name in names):
        return "import our own modules relatively"
    return None


if __name__ == "__main__":
    sys.exit("\n".join(breaches(Path(__file__).parents[1])) or 0)
