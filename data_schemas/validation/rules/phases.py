"""Lists of conductors, conductor matrices and powers by phase."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrow import matches, to_mask
from ...conductors import (
    EARTH,
    MOST_CONDUCTORS,
    NEUTRAL,
    PHASES,
    Conductors,
    parse_conductors,
    parse_matrix,
    split_return,
)
from ...grid import Grid, GridTable
from ..report import Report
from . import in_use

_SIDES = {"transformers": ("hv", "lv"), "three_winding_transformers": ("hv", "mv", "lv")}
_MATRICES = (
    "r_matrix_ohm_per_km",
    "x_matrix_ohm_per_km",
    "c_matrix_nf_per_km",
    "g_matrix_us_per_km",
)
_WINDINGS = r"(?i)^((d|yn?|zn?)\d{0,2}){3}$"


def _repeats(found: Conductors) -> bool:
    return len(set(found)) < len(found)


def _of_injection(found: Conductors) -> bool:
    phases = split_return(found)[0]
    return not _repeats(found) and len(phases) <= 3 and not {EARTH, NEUTRAL} & set(phases)


def _of_winding(found: Conductors) -> bool:
    return not _repeats(found) and (len(found) == 2 or (len(found) in (3, 4) and all(found[:3])))


def _of_sensor(found: Conductors) -> bool:
    known = set(found) <= {*PHASES, NEUTRAL, EARTH}
    return known and not _repeats(found) and len(found) in (1, 2) and found[0] in PHASES


_INJECTION = (
    _of_injection,
    "Write up to three phases and perhaps their return, as in a, abc or an",
)
_WINDING = (_of_winding, "Write a winding's two ends, as in an or ab, or else abc or abcn")
_SENSOR = (_of_sensor, "Write one phase or two, as in a or ab")
_LINE = (bool, "Write them as in abcn, an or a.b.c.10")
_LISTS: dict[tuple[str, str], tuple[Callable[[Conductors], bool], str]] = {
    **{(name, "phase"): _INJECTION for name in ("loads", "generators", "shunts")},
    **{(name, f"{side}_phases"): _WINDING for name, sides in _SIDES.items() for side in sides},
    ("sources", "phases"): _INJECTION,
    ("lines", "phases"): _LINE,
    ("lines", "to_phases"): _LINE,
    ("earthings", "between"): (
        lambda found: len(set(found)) == len(found) == 2,
        "Write two, as in ng",
    ),
    ("tap_regulators", "phase"): _SENSOR,
    ("capacitor_controls", "phase"): _SENSOR,
    ("capacitor_controls", "current_phase"): (
        lambda found: len(found) == 1 and found[0] in PHASES,
        "Write a, b or c",
    ),
}


def _coded(table: GridTable, column: str) -> tuple[list[str], NDArray[np.int32]]:
    """Arrow finds the different texts of a country's rows without a Python object for each."""
    if column not in table:
        return [""], np.zeros(len(table), np.int32)
    import pyarrow.compute as pc

    text = table.text(column).fill_null("")
    texts = text.unique()
    return texts.to_pylist(), np.asarray(pc.index_in(text, texts))  # pyright: ignore[reportAttributeAccessIssue]


def _parsed(text: str) -> Conductors | None:
    try:
        return parse_conductors(text)
    except ValueError:
        return None


def _lengths(table: GridTable, column: str) -> NDArray[np.int_]:
    """Return how many conductors each row lists, and −1 for a list that is reported."""
    texts, code = _coded(table, column)
    return np.array([-1 if (c := _parsed(text)) is None else len(c) for text in texts] or [0])[code]


def has_matrix(lines: GridTable) -> Any:
    """Return which lines need no sequence values, as a mask or as one value for all."""
    return to_mask(lines.text(_MATRICES[0]).is_valid()) if _MATRICES[0] in lines else np.False_


def bonds_neutrals(lines: GridTable) -> Any:
    """Return which lines have no phase, and so may join buses of different voltages."""
    if "phases" not in lines or not len(lines):
        return np.False_
    texts, code = _coded(lines, "phases")
    return np.array([not set(_parsed(text) or PHASES) & set(PHASES) for text in texts])[code]


def is_single_phase(transformers: GridTable) -> NDArray[np.bool_]:
    return _lengths(transformers, "hv_phases") == 2


def check_conductor_lists(grid: Grid, report: Report) -> None:
    seen: set[int] = set()
    for (name, column), (fits, remedy) in _LISTS.items():
        if column in grid[name] and len(grid[name]):
            texts, code = _coded(grid[name], column)
            lists = [_parsed(text) for text in texts]
            wrong = np.array([found is None or bool(found and not fits(found)) for found in lists])
            if wrong.any():
                problem = "is not a list of conductors that fits here"
                report.error(name, wrong[code], "conductors", column, problem, remedy)
            before = len(seen)
            seen.update(conductor for found in lists for conductor in found or ())
            if before <= MOST_CONDUCTORS < len(seen):
                problem = f"brings the grid to over {MOST_CONDUCTORS} different conductors"
                report.error(
                    name, code == len(texts) - 1, "conductors", column, problem, "Reuse numbers"
                )


def check_counted_phases(grid: Grid, report: Report) -> None:
    """A column of only small numbers with a 3 is likely to count the phases, not to name them."""
    for name, column, counts in (
        ("loads", "phase", "13"),
        ("generators", "phase", "13"),
        ("lines", "phases", "1234"),
    ):
        texts, code = _coded(grid[name], column) if column in grid[name] else ([], 0)
        if "3" in texts and set(texts) <= {"", *counts}:
            problem, remedy = "is read as phase c alone", "For three phases, write abc"
            report.warning(name, code == texts.index("3"), "conductors", column, problem, remedy)


def check_line_conductors(grid: Grid, report: Report) -> None:
    lines = grid["lines"]
    if not len(lines) or not any(name in lines for name in ("phases", "to_phases", *_MATRICES)):
        return
    sizes = {name: _matrix_sizes(lines, name, report) for name in _MATRICES}
    listed, at_end, size = (
        _lengths(lines, "phases"),
        _lengths(lines, "to_phases"),
        sizes[_MATRICES[0]],
    )
    neutral = ~np.isnan(lines["neutral_r_ohm_per_km"]) & np.isnan(lines["r0_ohm_per_km"])
    count = np.where(listed != 0, listed, np.where(size != 0, size, 3 + neutral))
    unnamed = (listed == 0) & (size > 0) & ~np.isin(size, (3, 4))
    remedy = "List the conductors of its matrices"
    report.error("lines", unnamed, "conductors", "phases", "is blank", remedy)
    problem, remedy = "has another number of conductors than the line", "Make it fit `phases`"
    for name, own in (*sizes.items(), ("to_phases", at_end)):
        report.error(
            "lines", (own > 0) & (count > 0) & (own != count), "conductors", name, problem, remedy
        )
    any_matrix = np.any([own > 0 for own in sizes.values()], axis=0)
    for name in _MATRICES[:2]:
        remedy = "A line with matrices needs those of resistance and reactance"
        report.error("lines", any_matrix & (sizes[name] == 0), "blank", name, "is blank", remedy)
    (r_texts, r_code), (x_texts, x_code) = (_coded(lines, name) for name in _MATRICES[:2])
    whole = np.flatnonzero((size > 0) & (size == sizes[_MATRICES[1]]))
    pairs, pair = np.unique([r_code[whole], x_code[whole]], axis=1, return_inverse=True)
    z = [parse_matrix(r_texts[r]) + 1j * parse_matrix(x_texts[x]) for r, x in pairs.T]
    singular = np.zeros(len(lines), np.bool_)
    singular[whole] = np.array([m.any() and not np.linalg.cond(m) < 1e12 for m in z], np.bool_)[
        pair.ravel()
    ]
    problem, remedy = (
        "makes a singular impedance matrix",
        "A conductor's own values exceed the mutual ones",
    )
    report.error("lines", singular, "matrix", _MATRICES[0], problem, remedy)


def _matrix_sizes(lines: GridTable, column: str, report: Report) -> NDArray[np.int_]:
    texts, code = _coded(lines, column)
    sizes, problems = np.zeros(len(texts), int), {}
    for number, text in enumerate(texts):
        try:
            sizes[number] = len(parse_matrix(text)) if text else 0
        except ValueError as error:
            sizes[number], problems[number] = -1, str(error)
    remedy = "Write its lower triangle with | between the rows, as in 0.35 | 0.16 0.34"
    report.error("lines", sizes[code] < 0, "matrix", column, lambda i: problems[code[i]], remedy)
    return sizes[code]


def check_windings(grid: Grid, report: Report) -> None:
    for name, sides in _SIDES.items():
        if any(f"{side}_phases" in grid[name] for side in sides):
            single = np.array([_lengths(grid[name], f"{side}_phases") == 2 for side in sides])
            problem, remedy = (
                "is single-phase on some sides only",
                "Give every winding two ends, or none",
            )
            mixed = single.any(axis=0) & ~single.all(axis=0)
            report.error(name, mixed, "conductors", "transformer_id", problem, remedy)
    if "windings" in (table := grid["three_winding_transformers"]):
        text = table.text("windings")
        wrong = to_mask(text.is_valid()) & ~matches(text, _WINDINGS)
        problem, remedy = "does not name three windings", "Write it as YNynd"
        report.error(table.schema.name, wrong, "vector_group", "windings", problem, remedy)


def check_source_phases(grid: Grid, report: Report) -> None:
    if "phases" in (sources := grid["sources"]) and len(sources):
        texts, code = _coded(sources, "phases")
        odd = np.array(
            [_parsed(text) not in (None, (), PHASES, (*PHASES, EARTH)) for text in texts]
        )
        ideal = odd[code] & np.isnan(sources["short_circuit_mva"]) & in_use(sources)
        problem, remedy = "cannot be those of an ideal source", "Give it a short_circuit_mva"
        report.error("sources", ideal, "conductors", "phases", problem, remedy)


def check_powers_by_phase(grid: Grid, report: Report) -> None:
    for name in ("loads", "generators", "shunts"):
        table = grid[name]
        if "connection" in table and len(table):
            lone = table.is_choice("connection", "delta") & (_lengths(table, "phase") == 1)
            problem, remedy = "is one phase, but a delta lies between phases", "Name two, as in ab"
            report.error(name, lone, "conductors", "phase", problem, remedy)
        if name == "shunts":
            continue
        for total, pattern in (("p_kw", "p_{}_kw"), ("q_kvar", "q_{}_kvar")):
            if len(table) and any(pattern.format(phase) in table for phase in "abc"):
                _check_parts(table, total, pattern, report)
        swapped = table.compact("v_min_pu") > table.compact("v_max_pu")
        report.error(name, swapped, "voltage_range", "v_min_pu", "is above v_max_pu", "Swap them")


def _check_parts(table: GridTable, total: str, pattern: str, report: Report) -> None:
    name, parts = table.schema.name, np.array([table[pattern.format(phase)] for phase in "abc"])
    given, parts = ~np.isnan(parts).all(axis=0), np.nan_to_num(parts)
    summed = parts.sum(axis=0)
    differs = given & (np.abs(summed - table[total]) > 1e-3 * np.abs(parts).sum(axis=0) + 1e-9)
    report.error(
        name,
        differs,
        "phase_powers",
        total,
        lambda i: f"is not the sum of its phases, {summed[i]:g}",
        "Make them add up",
    )
    texts, code = _coded(table, "phase")
    has = np.array([np.isin(PHASES, split_return(_parsed(text) or ())[0]) for text in texts])[
        code
    ].T
    has = np.where(table.is_choice("connection", "delta"), has & np.roll(has, -1, axis=0), has)
    for phase, part, connected in zip("abc", parts, has, strict=True):
        problem, remedy = "is on a phase that it is not connected to", "Correct it or `phase`"
        report.error(
            name, (part != 0) & ~connected, "phase_powers", pattern.format(phase), problem, remedy
        )
