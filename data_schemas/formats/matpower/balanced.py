"""A case as our balanced tables, by the rules of MATPOWER's `runpf`."""

import numpy as np

from ...errors import InputError
from ..records import Floats, Texts, as_ids
from .case import Case

STAND_IN_KV = 10.0
# Fields of MATPOWER's three-phase model, of MatACDC and of PowerModels.
_UNMODELLED = ("bus3p", "line3p", "buslink", "busdc", "convdc", "branchdc", "storage", "switch")


def add_tables(case: Case) -> None:
    _refuse_unmodelled(case)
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


def _refuse_unmodelled(case: Case) -> None:
    values = case.fields.values
    present = {name for name, v in values.items() if isinstance(v, np.ndarray) and v.size}
    for name in _UNMODELLED:
        if name in present:
            raise InputError(
                f"{case.builder.name}, line {case.fields.row_lines[name][0]}: mpc.{name} is not "
                "modelled. Replace it by loads and generators."
            )
    if "dcline" in present:
        case.builder.warn(
            "mpc.dcline is left out, as runpf leaves it out without toggle_dcline",
            "Give each end of a DC line as a generator to include it",
            code="ignored",
        )


def _add_branches(case: Case, bus_ids: Texts, kv: Floats) -> None:
    branch, isolated = case.branch, case.is_type("NONE")
    start, end = case.buses_of(branch, "F_BUS"), case.buses_of(branch, "T_BUS")
    base_ohm = kv[end] ** 2 / case.base_mva
    ratio, rating_mva = branch.required("TAP"), branch.finite("RATE_A")
    case.builder.add(
        "branches",
        branch,
        branch_id=as_ids(np.arange(len(branch)) + 1),
        from_bus=bus_ids[start],
        to_bus=bus_ids[end],
        r_ohm=branch.required("BR_R") * base_ohm,
        x_ohm=branch.required("BR_X") * base_ohm,
        b_us=1e6 * branch.required("BR_B") / base_ohm,
        ratio=np.where(ratio == 0, 1, ratio),
        shift_deg=branch.required("SHIFT"),
        rating_kva=np.where(rating_mva == 0, np.nan, 1e3 * rating_mva),
        in_service=branch.flag("BR_STATUS") & ~isolated[start] & ~isolated[end],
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
