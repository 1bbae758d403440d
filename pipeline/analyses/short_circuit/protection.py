"""Fault currents against the ratings of lines and switches, and against the fuses of LV cables."""

from collections.abc import Mapping

import numpy as np

from ....data_schemas.errors import InputError
from ....data_schemas.grid import GridTable
from ....kernels.arrays import Index, Real
from ....kernels.faults.standard import LV_BELOW_KV
from ...model.conductors import coded, name_rows
from ...model.kinds import branch_slices
from ...model.prepared import Prepared
from .declarations import FUSE_VERDICTS
from .fuse_curves import type_key

CLEARED, NOT_CLEARED, NO_FUSE, SHARED = range(len(FUSE_VERDICTS))


def duty_percent(prepared: Prepared, ikss_ka: Real) -> Real | None:
    """Return the higher current at each live branch's ends over its rating, if any has one."""
    grid, branches = prepared.grid, prepared.model.branches
    if not any("fault_rating_ka" in grid[name] for name in ("lines", "switches")):
        return None
    rating_ka, where = np.full(len(branches.from_bus), np.nan), branch_slices(grid)
    for kind, name in (("line", "lines"), ("switch", "switches")):
        rating_ka[where[kind]] = grid[name]["fault_rating_ka"]
    rating_ka[prepared.dead_branches] = np.nan
    return 100 * np.maximum(ikss_ka[branches.from_bus], ikss_ka[branches.to_bus]) / rating_ka


def needed_currents_a(lines: GridTable, clearing_a: Mapping[str, float]) -> Real:
    """Return what each line must carry for the fuses of its circuits to clear; NaN without any."""
    texts, code = coded(lines, "fuse_type")
    of_type = np.array([clearing_a.get(type_key(text), np.nan) for text in texts])
    if (unknown := (np.isnan(of_type) & (np.array(texts) != ""))[code]).any():
        first = code[unknown][0]
        raise InputError(
            f"The fuse_type {texts[first]!r} of the lines {name_rows(lines, code == first)} has "
            "no curve. Give one with --fuse-curves, or use a built-in type such as 'gG 160'."
        )
    return of_type[code] * lines.compact("parallel")


def check_fuses(
    prepared: Prepared, ikss_ka: Real, infeed_bus: Index, clearing_a: Mapping[str, float]
) -> tuple[Real, np.ndarray]:
    """Return for each customer what its nearest fuse needs over the fault current, and a verdict.

    The verdict is −1 for a customer that is not at LV or has no fault current. Behind a fuse with
    a second way in, that fuse carries only a share of the current and does not end the fault.
    """
    model, lines, count = prepared.model, prepared.grid["lines"], len(ikss_ka)
    is_lv, branches = model.nominal_kv < LV_BELOW_KV, model.branches
    bus = prepared.grid["loads"]["bus_id"]
    is_exempt = ~(prepared.is_customer & is_lv[bus]) | np.isnan(ikss_ka[bus])
    if "fuse_type" not in lines:
        return np.full(len(bus), np.nan), np.where(is_exempt, -1, NO_FUSE).astype(np.int8)
    supply, parent = prepared.topology["supply_branch"], prepared.parent
    of_branch = np.full(len(branches.from_bus) + 1, np.nan)
    of_branch[: len(lines)] = needed_currents_a(lines, clearing_a)
    # Buses stand for the fuse on their supply branch. The extra last one stands for none.
    needed_a = np.append(np.where(is_lv, of_branch[supply], np.nan), np.nan)
    is_fused, own = ~np.isnan(needed_a), np.arange(count + 1)
    transformers = slice(branches.plain_count, branch_slices(prepared.grid)["branch"].start)
    ends = (parent < 0) | ~is_lv | ((supply >= transformers.start) & (supply < transformers.stop))
    above = np.append(np.where(ends, count, parent), count)
    nearest = _followed(np.where(is_fused, own, above))
    next_fuse = nearest[above]
    outermost = _followed(np.where(is_fused & (next_fuse < count), next_fuse, own))[nearest]

    closes_loop = prepared.live_branches.copy()
    closes_loop[supply[supply >= 0]] = False
    start, end = branches.from_bus[closes_loop], branches.to_bus[closes_loop]
    has_fuse = ~np.isnan(of_branch[:-1][closes_loop])
    crosses = (nearest[start] != nearest[end]) | has_fuse
    is_shared = np.zeros(count + 1, np.bool_)
    is_shared[outermost[np.concatenate([start[crosses], end[crosses], infeed_bus])]] = True

    with np.errstate(divide="ignore"):
        need_percent = 100 * needed_a[nearest[bus]] / (1000 * ikss_ka[bus])
    verdict = np.select(
        [is_exempt, nearest[bus] == count, need_percent > 100, is_shared[outermost[bus]]],
        [-1, NO_FUSE, NOT_CLEARED, SHARED],
        CLEARED,
    ).astype(np.int8)
    is_known = np.isin(verdict, (CLEARED, NOT_CLEARED)) & np.isfinite(need_percent)
    return np.where(is_known, need_percent, np.nan), verdict


def _followed(pointer: np.ndarray) -> np.ndarray:
    """Return where each chain of pointers ends. Each pass doubles the steps taken."""
    while not np.array_equal(further := pointer.take(pointer), pointer):
        pointer = further
    return pointer
