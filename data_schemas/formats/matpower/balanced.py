"""A case as our balanced tables, by the rules of MATPOWER's `runpf`."""

import numpy as np

from ...source import Unit
from ..records import Flags, Floats, Records, Texts, as_ids
from .case import Case

STAND_IN_KV = 10.0
_MW = Unit("MW", 1e3, "kW")
_LABELS = (
    ("buses", "nominal_kv", "BASE_KV", None),
    ("buses", "max_voltage_pu", "VMAX", None),
    ("loads", "p_kw", "PD", _MW),
    ("generators", "p_kw", "PG", _MW),
    ("generators", "voltage_pu", "VG", None),
    ("sources", "voltage_pu", "VG", None),
    ("branches", "ratio", "TAP", None),
    ("branches", "rating_kva", "RATE_A", Unit("MVA", 1e3, "kVA")),
)
# The typical branch has fewer ohms for each kV: 2 ohms at 10 kV is some 10 km of cable.
_USUAL_OHM_PER_KV = 0.2


def add_tables(case: Case) -> None:
    bus = case.bus
    ids, base_kv = as_ids(bus.whole("BUS_I")), bus.required("BASE_KV")
    known = np.isin(bus.required("BUS_TYPE"), (1, 2, 3, 4))
    bus.refuse(~known, "is not a bus type", "Use 1 to 4", "BUS_TYPE")
    kv = np.where(base_kv == 0, STAND_IN_KV, base_kv)
    case.builder.add("buses", bus, bus_id=ids, nominal_kv=kv, nominal_known=base_kv != 0)
    if unknown := np.count_nonzero(base_kv == 0):
        case.builder.warn(
            f"{unknown:,} buses have a base voltage of 0, so they are solved in per unit",
            "Give BASE_KV to get currents in amperes",
            code="per_unit",
        )
    for table, key, p_kw, q_kvar in (
        ("loads", "load_id", 1e3 * bus.required("PD"), 1e3 * bus.required("QD")),
        ("shunts", "shunt_id", 1e3 * bus.required("GS"), -1e3 * bus.required("BS")),
    ):
        present = (p_kw != 0) | (q_kvar != 0)
        case.builder.add(table, bus, present, **{key: ids}, bus_id=ids, p_kw=p_kw, q_kvar=q_kvar)
    _add_branches(case, ids, kv)
    _add_generators(case, ids)
    for label in _LABELS:
        case.builder.label(*label)


def _add_branches(case: Case, bus_ids: Texts, kv: Floats) -> None:
    branch, isolated = case.branch, case.is_type("NONE")
    start, end = case.buses_of(branch, "F_BUS"), case.buses_of(branch, "T_BUS")
    base_ohm = kv[end] ** 2 / case.base_mva
    ratio, rating_mva = branch.required("TAP"), branch.finite("RATE_A")
    running = branch.flag("BR_STATUS") & ~isolated[start] & ~isolated[end]
    r_pu, x_pu = branch.required("BR_R"), branch.required("BR_X")
    branch.warn(
        running & (r_pu == 0) & (x_pu == 0),
        "BR_R and BR_X are both 0, so this branch is an ideal link, where runpf would fail",
        "Give it an impedance unless it is a switch",
        code="ideal_link",
    )
    is_known = case.bus.required("BASE_KV")[end] != 0
    _warn_of_ohms(branch, running & is_known, r_pu, r_pu * base_ohm / kv[end])
    case.builder.add(
        "branches",
        branch,
        branch_id=as_ids(np.arange(len(branch)) + 1),
        from_bus=bus_ids[start],
        to_bus=bus_ids[end],
        r_ohm=r_pu * base_ohm,
        x_ohm=x_pu * base_ohm,
        b_us=1e6 * branch.required("BR_B") / base_ohm,
        ratio=np.where(ratio == 0, 1, ratio),
        shift_deg=branch.required("SHIFT"),
        rating_kva=np.where(rating_mva == 0, np.nan, 1e3 * rating_mva),
        in_service=running,
    )


def _warn_of_ohms(branch: Records, where: Flags, r_pu: Floats, ohm_per_kv: Floats) -> None:
    """An equivalent can have any resistance, so the median decides. The largest is named."""
    where = where & (r_pu > 0)
    if where.any() and np.median(ohm_per_kv[where]) > _USUAL_OHM_PER_KV:
        branch.warn(
            np.arange(len(branch)) == np.argmax(np.where(where, ohm_per_kv, 0)),
            "looks like ohms: as per unit, the resistances of this case are unusually large",
            "Check that BR_R and BR_X are ohms times baseMVA, over the square of BASE_KV",
            "BR_R",
            code="unit",
        )


def _add_generators(case: Case, bus_ids: Texts) -> None:
    """The first running generator of a reference bus is its source."""
    gen, at = case.gen, case.buses_of(case.gen, "GEN_BUS")
    running = (gen.required("GEN_STATUS") > 0) & ~case.is_type("NONE")[at]
    supplied = np.bincount(at[running], minlength=len(case.bus)) > 0
    reference, held = case.is_type("REF") & supplied, case.is_type("PV") & supplied
    case.bus.warn(
        case.is_type("REF") & ~supplied,
        "this reference bus has no generator in service, so it is no source",
        "Add a generator if it should be one",
        code="ignored",
    )
    if not reference.any() and held.any():
        first = np.argmax(held)
        reference[first], held[first] = True, False
        case.builder.warn(
            f"no reference bus has a generator, so PV bus {bus_ids[first]} is the source",
            code="reference_bus",
        )
    # Where generators at one bus disagree, the last one sets the voltage.
    voltage_pu = np.full(len(case.bus), np.nan)
    voltage_pu[at[running]] = gen.required("VG")[running]
    candidates = np.flatnonzero(running & reference[at])
    is_source = np.zeros(len(gen), bool)
    is_source[candidates[np.unique(at[candidates], return_index=True)[1]]] = True

    ids = as_ids(np.arange(len(gen)) + 1)
    case.builder.add(
        "sources",
        gen,
        is_source,
        source_id=ids,
        bus_id=bus_ids[at],
        substation_id=bus_ids[at],
        voltage_pu=voltage_pu[at],
        angle_deg=case.bus.required("VA")[at],
    )
    case.builder.add(
        "generators",
        gen,
        ~is_source,
        generator_id=ids,
        bus_id=bus_ids[at],
        p_kw=1e3 * gen.required("PG"),
        q_kvar=1e3 * gen.required("QG"),
        voltage_pu=np.where(held, voltage_pu, np.nan)[at],
        q_min_kvar=1e3 * gen.finite("QMIN"),
        q_max_kvar=1e3 * gen.finite("QMAX"),
        q_limited=False,
        in_service=running,
    )
