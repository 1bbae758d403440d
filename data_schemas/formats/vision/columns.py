"""The columns of an export that the conversion does not read, and whether that matters.

A column is followed, is listed here as having no effect on a load flow, or gets a warning wherever
it differs from its default. So a column that a later Vision adds cannot pass unnoticed.
"""

import re
from dataclasses import dataclass
from typing import Any

from ..header import squashed


def _names(*groups: str) -> frozenset[str]:
    return frozenset(squashed(name) for group in groups for name in group.split("|"))


_NO_EFFECT = _names(
    # Labels and drawing
    "Name|Short name|ID|Field|Fields|Feeder|Feeders|Type|Type short|Info|Busbar system|Function",
    "Naam|Korte naam|Veld|Velden|Type kort|Railsysteem|Functie|GX|GY|Rail type|Railtype",
    "Width|Length|Price|Breedte|Lengte|Prijs",
    # Counts, and what the totals in other columns include
    "#Cable parts|#Line parts|#Line sections|#Joints|#Kabeldelen|#Verbindingdelen|#Moffen",
    "#Large customers|#Generous customers|#Small customers",
    "#Grootverbruikers|#Royaalverbruikers|#Kleinverbruikers",
    "Unom|C|Clock number|Klokgetal",
    # Reliability
    "Failure frequency|Joint failure frequency|Repair duration|Maintenance frequency",
    "Maintenance duration|Maint. cut-off duration|Remotely indicated status|Bad reachable",
    "Faalfrequentie|Moffaalfrequentie|Reparatieduur|Onderhoudsfrequentie|Onderhoudsduur",
    "Onderhoudsafbreekduur|Verrestatus|Slecht bereikbaar|Not preferent|Niet-preferent",
    # Short circuits
    "Ik,dynamic|Ik,thermal|t,thermal|Ik,dynamisch|Ik,thermisch|t,thermisch|Ik (1s)|Ik (2s)",
    'Ik(2s)1|Ik(2s)2|Ik(2s)3|Sk"min|Sk"max|Step up|rg|xd"sat|xd,sat|IkP|Uf,max|Rotor',
    "Excitation|Bekrachtiging|cos phi nom",
    # Ripple control and harmonics
    "RC frequency|RC voltage|TF voltage|TF angle|TF-frequentie|TF-spanning|TF-hoek",
    "Harmonic type|Harmonischentype",
    # Later years and island operation
    "Growth|Groei|f/P droop|f/P-statiek",
    # Details of what is refused or warned of by another column
    "Snom|Uref|U/Q droop|U/Q-statiek|Qref|Qmin|Qmax|Side Z0|R2|X2",
    "Tap side c|Tap size c|Tap min c|Tap max c|Trapzijde i|Trapgrootte i|Trapmin i|Trapmax i",
)
# These may follow a prefix such as `From.` or `Load.`.
_NO_EFFECT_AFTER_PREFIX = _names("Name|Naam|ID|Field|Veld|Unom|Growth|Groei")
_SHEETS_OF_PARTS = _names("Cable parts|Kabeldelen|Line parts|Line sections|Verbindingdelen")
_NOTHING = _names("No|None|False|Off|Default|Geen|Nee|Uit|Onwaar")


@dataclass(frozen=True)
class Unread:
    """A setting that can change Vision's result: what happens instead, and when that is right."""

    names: str
    instead: str
    defaults: tuple[Any, ...] = ()

    def is_default(self, cell: Any) -> bool:
        plain = squashed(cell) if isinstance(cell, str) else cell
        return cell is None or plain in (self.defaults or (0,)) or plain in _NOTHING


_UNREAD = (
    Unread(r"(.*\.)?(Profile|Profiel)", "the values in the sheet are taken as they stand"),
    Unread(r"Unbalanced|Asymmetrisch|[pq]123", "the load is spread evenly over the phases"),
    Unread(r"(Inverter\.)?P[ -](control|regeling)", "the power does not follow the voltage"),
    Unread(
        r"(Inverter\.)?Q[ -](control|regeling)",
        "the fixed cos phi is used",
        ("fixedcosphi", "vastecosphi"),
    ),
    Unread(r"Snom[123]?'", "the loading counts against the rating of the type"),
    Unread(r"Inom", "the loading of a busbar or link is not computed"),
    Unread(r"Clock'", "the clock number of the connection is used"),
    Unread(r"U(min|max)|[PU](<<?|>>?)", "the regulator holds Uset at every load"),
    Unread(r"Back_c", "the regulator compensates in both directions", (1,)),
    Unread(r"[RZ]0(12|13|23)?", "with --phases the zero sequence has the impedance from uk"),
    Unread(r"[RX][ea]", "with --phases the node has no earthing of its own"),
    Unread(r"Sort|Soort", "the tap changes the voltage's size, and not its angle", ("booster",)),
    Unread(r"Axis height|Ashoogte", "a power from the wind speed is that at 30 m", (30,)),
    Unread(r"(Passive|Active|Passief|Actief) filter", "it is a plain capacitor"),
)
_UNKNOWN = Unread("", "it is no column that feederflow knows")


def unread(column: str) -> Unread | None:
    """Return what it means that this column is not followed, or None if it has no effect."""
    for setting in _UNREAD:
        if re.fullmatch(setting.names, column, re.IGNORECASE):
            return setting
    is_label = "." in column and squashed(column.rpartition(".")[2]) in _NO_EFFECT_AFTER_PREFIX
    return None if is_label or squashed(column) in _NO_EFFECT else _UNKNOWN


def lists_parts(sheet: str) -> bool:
    """Whether the sheet only details elements whose totals stand on another."""
    return squashed(sheet) in _SHEETS_OF_PARTS
