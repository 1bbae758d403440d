"""power-grid-model's components as our balanced tables."""

from typing import Any

import numpy as np

from ...errors import BALANCED_ONLY
from ..records import Flags, Floats, Records, positions, words
from . import transformers
from .asymmetric_lines import positive_sequence
from .dataset import Dataset
from .inventory import check_components

# The format holds no frequency; this is power-grid-model's default.
FREQUENCY_HZ = 50
OMEGA = 2 * np.pi * FREQUENCY_HZ
DEFAULT_SOURCE_VA = 1e10
# A source this strong drops less than 1e-12 p.u. for each MVA.
IDEAL_SOURCE_VA = 1e18
LOAD_TYPES = ("power", "impedance", "current")
APPLIANCES = ("sym_load", "asym_load", "sym_gen", "asym_gen")


def add_tables(data: Dataset) -> None:
    check_components(data)
    _warn_of_asymmetry(data)
    data.builder.add(
        "buses", data["node"], bus_id=data.ids(data["node"]), nominal_kv=data.rated_volts / 1e3
    )
    _add_sources(data)
    _add_lines(data)
    _add_links(data)
    _add_generic_branches(data)
    transformers.add_tables(data)
    _add_appliances(data)
    shunt = data["shunt"]
    kw_per_siemens = data.volts(shunt) ** 2 / 1e3
    data.builder.add(
        "shunts",
        shunt,
        shunt_id=data.ids(shunt),
        bus_id=data.bus(shunt),
        p_kw=shunt.required("g1") * kw_per_siemens,
        q_kvar=-shunt.required("b1") * kw_per_siemens,
        in_service=shunt.flag("status"),
    )


def _warn_of_asymmetry(data: Dataset) -> None:
    if asymmetric := [n for n in ("asym_load", "asym_gen", "asym_line") if len(data[n])]:
        problem = f"a balanced solve takes {' and '.join(asymmetric)} as equal in all phases"
        data.builder.warn(problem, code=BALANCED_ONLY)


def _add_sources(data: Dataset) -> None:
    source = data["source"]
    short_circuit_va = source.number("sk", DEFAULT_SOURCE_VA)
    data.builder.add(
        "sources",
        source,
        source_id=data.ids(source),
        bus_id=data.bus(source),
        voltage_pu=source.required("u_ref"),
        angle_deg=np.degrees(source.number("u_ref_angle", 0)),
        short_circuit_mva=np.where(
            short_circuit_va < IDEAL_SOURCE_VA, short_circuit_va / 1e6, np.nan
        ),
        r_x_ratio=source.number("rx_ratio", 0.1),
        in_service=source.flag("status"),
    )


def _ends(data: Dataset, branch: Records) -> dict[str, Any]:
    return {
        "from_bus": data.bus(branch, "from_node"),
        "to_bus": data.bus(branch, "to_node"),
        "from_closed": branch.flag("from_status"),
        "to_closed": branch.flag("to_status"),
    }


def _add_lines(data: Dataset) -> None:
    line, asymmetric = data["line"], data["asym_line"]
    farad = line.required("c1")
    siemens = OMEGA * farad * np.nan_to_num(line.required("tan1", farad != 0))
    _add_line_rows(data, line, line.required("r1") + 1j * line.required("x1"), farad, siemens)

    # Mutual capacitances can outweigh a phase's own. Then only the matrix can hold them.
    ohm, farad = positive_sequence(asymmetric)
    _add_line_rows(data, asymmetric, ohm, np.where(farad < 0, np.nan, farad), 0 * farad)


def _rating(records: Records, column: str) -> Floats:
    rating = records.finite(column)
    return np.where(rating == 0, np.nan, rating)


def _add_line_rows(data: Dataset, line: Records, ohm: Any, farad: Floats, siemens: Floats) -> None:
    """The format holds a line's totals and no length, so each counts as 1 km."""
    data.builder.add(
        "lines",
        line,
        line_id=data.ids(line),
        **_ends(data, line),
        length_km=1,
        r_ohm_per_km=ohm.real,
        x_ohm_per_km=ohm.imag,
        c_nf_per_km=1e9 * farad,
        g_us_per_km=1e6 * siemens,
        rating_a=_rating(line, "i_n"),
    )


def _add_links(data: Dataset) -> None:
    """A link between voltage levels is an ideal transformer of their ratio."""
    link = data["link"]
    ids, ends = data.ids(link), _ends(data, link)
    level = data.volts(link, "from_node") == data.volts(link, "to_node")
    data.builder.add("branches", link, ~level, branch_id=ids, r_ohm=0, x_ohm=0, **ends)
    closed = ends.pop("from_closed") & ends.pop("to_closed")
    data.builder.add("switches", link, level, switch_id=ids, closed=closed, **ends)


def _add_generic_branches(data: Dataset) -> None:
    branch = data["generic_branch"]
    data.builder.add(
        "branches",
        branch,
        branch_id=data.ids(branch),
        **_ends(data, branch),
        r_ohm=branch.required("r1"),
        x_ohm=branch.required("x1"),
        g_us=1e6 * branch.required("g1"),
        b_us=1e6 * branch.required("b1"),
        ratio=branch.number("k", 1),
        shift_deg=np.degrees(branch.number("theta", 0)),
        rating_kva=_rating(branch, "sn") / 1e3,
    )


def _add_appliances(data: Dataset) -> None:
    """Add loads and generators. A load that holds a voltage counts as a generator."""
    regulator = data["voltage_regulator"]
    everything = np.concatenate([data[name].rows for name in APPLIANCES])
    regulator.lookup("regulated_object", everything, "the loads and generators")
    active = regulator.flag("status")
    objects = regulator.whole("regulated_object")
    first = np.flatnonzero(active)[np.unique(objects[active], return_index=True)[1]]
    repeated = active & ~np.isin(np.arange(len(regulator)), first)
    regulator.refuse(repeated, "has two regulators", "Keep one", "regulated_object")
    # The extra last entry is for appliances without a regulator.
    voltage_pu, q_min, q_max = (
        np.append(values[active], np.nan)
        for values in (
            regulator.required("u_ref", active),
            regulator.finite("q_min") / 1e3,
            regulator.finite("q_max") / 1e3,
        )
    )
    for name in APPLIANCES:
        records, is_load = data[name], name.endswith("load")
        at = positions(records.rows, objects[active])
        held, running = at >= 0, records.flag("status")
        p_kw = _total_power(records, name, "p_specified", running)
        q_kvar = _total_power(records, name, "q_specified", running & ~held)
        ids = data.ids(records)
        common = {
            "bus_id": data.bus(records),
            "model": words(LOAD_TYPES, records.code("type", len(LOAD_TYPES))),
            "in_service": running,
        }
        data.builder.add(
            "loads", records, is_load & ~held, load_id=ids, p_kw=p_kw, q_kvar=q_kvar, **common
        )
        sign = -1 if is_load else 1
        data.builder.add(
            "generators",
            records,
            held | (not is_load),
            generator_id=ids,
            p_kw=sign * p_kw,
            q_kvar=sign * q_kvar,
            voltage_pu=voltage_pu[at],
            q_min_kvar=q_min[at],
            q_max_kvar=q_max[at],
            **common,
        )


def _total_power(records: Records, component: str, column: str, needed: Flags) -> Floats:
    asymmetric = component.startswith("asym")
    watts = records.per_phase(column).sum(axis=1) if asymmetric else records.number(column)
    remedy = "Give a number for each phase" if asymmetric else "Give a number"
    records.reject(needed & ~np.isfinite(watts), "is blank or infinite", remedy, column)
    return np.where(np.isfinite(watts), watts / 1e3, 0)
