"""A case's fields against the inventory. What is not modelled is refused or warned of by name."""

from ...errors import InputError
from ..unknown_names import unknown_names
from . import inventory
from .case import Case

_KNOWN = (
    *inventory.FOLLOWED_FIELDS,
    *inventory.REFUSED_FIELDS,
    *inventory.OPTIMAL_FIELDS,
    *inventory.FIELDS_WITHOUT_EFFECT,
)


def check_fields(case: Case) -> None:
    for name in inventory.REFUSED_FIELDS:
        if name in case.present:
            raise InputError(
                f"{case.place(case.present[name])}: mpc.{name} is not modelled. "
                "Replace it by loads and generators."
            )
    if "dcline" in case.present:
        case.builder.warn(
            "mpc.dcline is left out, as runpf leaves it out without toggle_dcline",
            "Give each end of a DC line as a generator to include it",
            code="ignored",
        )
    if "userfcn" in case.present:
        case.builder.warn(
            "the functions in mpc.userfcn, which MATPOWER would call, are left out",
            "Make their changes in the case itself",
            code="ignored",
        )
    case.builder.findings += unknown_names(case.builder.name, "field", case.present, _KNOWN)
