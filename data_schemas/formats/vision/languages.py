"""The names in an export that are needed beside power-grid-model-io's own mapping."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Language:
    """What the sheets and columns are called in one language."""

    code: str
    nodes: str
    sources: str
    branches: tuple[str, ...]
    generators: str
    number: str
    subnumber: str
    node_number: str
    switch_state: str
    angle: str
    phase_shift: str
    control: str
    second_tap: tuple[str, str]
    test_power: str
    behaviour: str
    simultaneity: str

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that feederflow itself follows or checks."""
        controls = (self.control, "Own control", "State", "At")
        return ("GUID", self.number, self.angle, self.phase_shift, *controls, *self.second_tap)


ENGLISH = Language(
    code="en",
    nodes="Nodes",
    sources="Sources",
    branches=("Cables", "Lines", "Links", "Transformers", "Cable parts"),
    generators="Synchronous generators",
    number="Number",
    subnumber="Subnumber",
    node_number="Node.Number",
    switch_state="Switch state",
    angle="Angle",
    phase_shift="Phase shift",
    control="Control",
    second_tap=("Tap c", "Tap nom c"),
    test_power="Sat",
    behaviour="Behaviour",
    simultaneity="Simultaneity",
)
DUTCH = Language(
    code="nl",
    nodes="Knooppunten",
    sources="Netvoedingen",
    branches=("Kabels", "Verbindingen", "Links", "Transformatoren", "Kabeldelen"),
    generators="Synchrone generatoren",
    number="Nummer",
    subnumber="Subnummer",
    node_number="Knooppunt.Nummer",
    switch_state="Schakelstand",
    angle="Hoek",
    phase_shift="Fasedraaiing",
    control="Regeling",
    second_tap=("Trapstand i", "Trapnom i"),
    test_power="Sbij",
    behaviour="Gedrag",
    simultaneity="Gelijktijdigheid",
)

# Names since Vision 9.7, and those that the mapping knows them by.
NEWER_SHEETS = {
    "Shunt capacitors": "Capacitors",
    "Shunt reactors": "Reactors",
    "Earthing transformers": "Zigzag transformers",
}
NEWER_COLUMNS = {
    **{f"{word}{n}": f"N{n}" for word in ("Grounding", "Earthing") for n in "123"},
    "Measure side": "Measuring side",
    "Load.Behaviour": "Behaviour",
}


def language_of(sheets: Collection[str]) -> Language | None:
    """A workbook with a sheet of buses holds our own tables, whatever else it has."""
    if "buses" in {sheet.strip().lower() for sheet in sheets}:
        return None
    for language in (ENGLISH, DUTCH):
        if language.nodes in sheets and {language.sources, *language.branches} & set(sheets):
            return language
    return None
