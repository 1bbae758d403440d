"""Sereeter's thesis, chapter 4: iterations of the six Newton variants and the sweep."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from .cases import Table, beside, case

CASES = ["case33bw", "case69", "case1354pegase", "case2737sop", "case9241pegase", "case13659pegase"]
PUBLISHED = {
    "newton-power-polar": (3, 4, 3, 4, 6, 5),
    "newton-power-cartesian": (3, 3, 3, 4, 5, 6),
    "newton-current-polar": (3, 3, 3, 4, 3, 4),
    "newton-current-cartesian": (3, 3, 3, 4, 3, 4),
    "newton-power-complex": (6, 7),
    "newton-current-complex": (7, 10),
    "sweep": (7, 7),
}
# The thesis prints a last mismatch of 7.467e-6 for case33bw, where ours is 7.4675e-8 MVA.
THESIS_BASE_MVA = 0.01
# Factors on the loads and on the resistances. The thesis stops at 2 and at 2.5.
STRESSES = ((1, 1), (1.5, 1), (2, 1), (3, 1), (1, 1.5), (1, 2.5), (1, 3.3))


def tables() -> Iterator[Table]:
    rows = [
        [f"`{method}`", *map(partial(_from_file, method), CASES[2:], counts[2:])]
        for method, counts in PUBLISHED.items()
        if counts[2:]
    ]
    yield Table("Tables 4.8 and 4.9: iterations", ["Method", *CASES[2:]], rows)
    rows = []
    for method, counts in PUBLISHED.items():
        finer = [replace(case(name), base_mva=THESIS_BASE_MVA) for name in CASES[:2]]
        cells = [beside(each.iterations(method), n) for each, n in zip(finer, counts, strict=False)]
        rows.append([f"`{method}`", *map(partial(_from_file, method), CASES[:2], counts), *cells])
    head = ["Method", *CASES[:2], *(f"{name}, base 10 kVA" for name in CASES[:2])]
    yield Table("Table 4.10: iterations", head, rows)
    head = [f"R × {r}" if r != 1 else f"Load × {load}" for load, r in STRESSES]
    rows = [
        [
            f"`{method}`",
            *(case("case69", *factors).iterations(method) or "–" for factors in STRESSES),
        ]
        for method in PUBLISHED
    ]
    yield Table("Figures 4.6 and 4.7: iterations on case69", ["Method", *head], rows)


def _from_file(method: str, name: str, published: int) -> str:
    return beside(case(name).iterations(method, case(name).v_file_pu), published)
