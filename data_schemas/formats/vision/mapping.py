"""power-grid-model-io's mapping from the sheets to components, and what it reads of each."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ...errors import Finding, InputError
from .languages import Language

# Under these keys the mapping has names of its own, or those of another sheet.
_NO_COLUMNS = ("name", "table", "other_table", "key_column", "value_column")


@dataclass(frozen=True)
class Mapping:
    """The mapping for one language, as its YAML file gives it."""

    document: dict[str, Any]

    @property
    def sheets(self) -> list[str]:
        return list(self.document["grid"])

    def needed(self, sheet: str) -> list[list[str]]:
        """Return the columns that a sheet must have, each with the names that it may go by."""
        texts = _texts(self.document["grid"].get(sheet))
        return [[name.strip() for name in text.split("|")] for text in dict.fromkeys(texts)]

    def quantity(self, unit: str) -> str | None:
        """Return the SI unit that the mapping converts this one to."""
        units = self.document["units"].items()
        return next((si for si, others in units if unit == si or unit in (others or ())), None)

    def units(self, quantity: str) -> list[str]:
        return [*(self.document["units"][quantity] or ()), *[quantity] * (quantity != "one")]

    def words(self, sheet: str, column: str) -> list[Any]:
        """Return the values that a column of codes may hold, and none for any other column."""
        for pattern, codes in self.document["substitutions"].items():
            if any(re.fullmatch(pattern, name) for name in (column, f"{sheet}.{column}")):
                return list(codes)
        return []


def load_mapping(path: Path, language: Language) -> Mapping:
    try:
        from power_grid_model_io.converters.vision_excel_converter import CONFIG_PATH
    except ImportError:
        remedy = "Install it with: pip install 'feederflow[vision]'"
        problem = "is a Vision export, which needs power-grid-model-io"
        raise InputError(Finding(problem, remedy, file=str(path))) from None
    document = yaml.safe_load((CONFIG_PATH / f"vision_{language.code}.yaml").read_bytes())
    for components in document["grid"].values():
        for rules in components.values():
            for rule in rules if isinstance(rules, list) else [rules]:
                _amend(rule)
    return Mapping(document)


def _amend(rule: dict[str, Any]) -> None:
    # It would insist on the columns Name and ID, only to pass them on.
    rule.pop("extra", None)
    # The Dutch mapping earths a transformer's second winding by the column of the first.
    if isinstance(winding := rule.get("winding_to"), dict):
        for arguments in winding.values():
            if "neutral_grounding" in arguments:
                arguments["neutral_grounding"] = "N2"


def _texts(node: Any) -> list[str]:
    if isinstance(node, dict):
        node = [value for key, value in node.items() if key not in _NO_COLUMNS]
    if isinstance(node, list):
        return [text for value in node for text in _texts(value)]
    return [node] if isinstance(node, str) else []
