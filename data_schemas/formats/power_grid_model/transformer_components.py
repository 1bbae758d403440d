"""Our transformers and tap regulators as power-grid-model's components."""

import re
from typing import Any

import numpy as np

from ...grid import GridTable
from ..records import Flags, Floats
from ..windings import (
    PAIRS,
    WINDINGS,
    Complexes,
    from_magnitude,
    pair_ratings,
    star_legs,
    star_pairs,
)
from .blocks import Blocks, Ids, refuse
from .transformers import CONNECTIONS, Taps

_GROUP = re.compile(r"(yn|zn|[ydz])?\s*(yn|zn|[ydz])?\s*(\d*)")
_GROUNDED_STAR, _DELTA = CONNECTIONS.index("yn"), CONNECTIONS.index("d")


def add_transformers(out: Blocks) -> None:
    grid = out.grid
    two = _add_two_winding(out, grid["transformers"])
    three = _add_three_winding(out, grid["three_winding_transformers"])
    _add_regulators(out, grid["tap_regulators"], two, three)


def _taps(table: GridTable) -> Taps:
    position, neutral = table["tap_position"], table["tap_neutral"]
    first = np.fmin(table["tap_min"], np.minimum(position, neutral))
    return Taps(position, neutral, first, np.fmax(table["tap_max"], np.maximum(position, neutral)))


def _tap_attributes(table: GridTable, volts: Floats) -> tuple[dict[str, Any], Floats, Flags]:
    """Return the tap attributes, the tapped voltage of each winding, and which taps it can hold.

    A position that is no integer of 8 bits goes into the rated voltage instead.
    """
    taps, step = _taps(table), table["tap_step_percent"] / 100
    side = table["tap_side"].astype(int)
    falls = step < 0
    numbers = {
        "tap_pos": taps.position,
        "tap_nom": taps.neutral,
        "tap_min": np.where(falls, taps.last, taps.first),
        "tap_max": np.where(falls, taps.first, taps.last),
    }
    held = np.all([(n == np.round(n)) & (np.abs(n) <= 127) for n in numbers.values()], axis=0)
    is_side = np.arange(len(volts))[:, None] == side
    tapped = volts * (1 + is_side * step * (taps.position - taps.neutral))
    attributes = {name: np.where(held, n, 0).astype(int) for name, n in numbers.items()}
    attributes |= {"tap_side": side, "tap_size": np.abs(step) * np.choose(side, volts)}
    attributes |= {f"u{n + 1}": u for n, u in enumerate(np.where(held, volts, tapped))}
    return attributes, tapped, held


def _core(table: GridTable, rating_kva: Floats) -> Complexes:
    magnitude = table["no_load_current_percent"] / 100
    return np.conj(from_magnitude(magnitude, table["no_load_loss_kw"] / rating_kva))


def _t_factor(table: GridTable, z: Complexes, y: Complexes) -> Complexes:
    """Return k, such that a T section (z, y) is the π section (k z, y / k)."""
    return 1 + table.is_choice("core_model", "t") * z * y / 4


def _clock(shift_deg: Floats) -> tuple[Ids, Flags]:
    hours = np.round(shift_deg / 30)
    return hours.astype(np.int64) % 12, np.abs(shift_deg - 30 * hours) < 1e-9


def _connections(table: GridTable) -> tuple[Ids, Ids, Floats]:
    """Return the code of each winding, or -1, and the whole shift in degrees."""
    groups = table.text("vector_group").to_pylist()
    parsed = {}
    for group in set(groups):
        match = _GROUP.match((group or "").lower())
        hv, lv, hours = match.groups() if match else (None, None, "")
        codes = (CONNECTIONS.index(w) if w else -1 for w in (hv, lv))
        parsed[group] = (*codes, int(hours or 0))
    hv, lv, hours = np.array([parsed[group] for group in groups], np.int64).reshape(-1, 3).T
    return hv, lv, table["shift_deg"] + 30 * hours.astype(np.float64)


def _add_two_winding(out: Blocks, table: GridTable) -> Ids:
    """Return the ids of those whose tap can be regulated.

    One whose shift is no multiple of 30° becomes a generic branch, at its present tap.
    """
    kva, count = table["rating_kva"], table["parallel"]
    va = 1e3 * kva * count
    taps, tapped, held = _tap_attributes(table, 1e3 * np.array([table["hv_kv"], table["lv_kv"]]))
    hv, lv, shift_deg = _connections(table)
    clock, on_the_hour = _clock(shift_deg)
    # power-grid-model wants windings that fit the clock.
    fits = (hv >= 0) & (lv >= 0) & (((hv < _DELTA) == (lv < _DELTA)) == (clock % 2 == 0))

    uk, pk = (
        [np.where(np.isnan(table[name]), table[names[0]], table[name]) for name in names]
        for names in (
            ("uk_percent", "uk_at_min_percent", "uk_at_max_percent"),
            ("load_loss_kw", "load_loss_at_min_kw", "load_loss_at_max_kw"),
        )
    )
    now_uk, now_pk = _taps(table).interpolate(*uk), _taps(table).interpolate(*pk)
    y, z_now = _core(table, kva), from_magnitude(now_uk / 100, now_pk / kva)
    z = np.where(held, from_magnitude(np.array(uk) / 100, np.array(pk) / kva), z_now)
    z = z * _t_factor(table, z, y)
    z_now, y = z_now * _t_factor(table, z_now, y), y / _t_factor(table, z_now, y)
    z_min, z_max = np.where(table["tap_step_percent"] < 0, z[:0:-1], z[1:])

    ends = out.ends(table, "hv", "lv")
    ids = out.add(
        "transformer",
        table,
        on_the_hour,
        **ends,
        **taps,
        sn=va,
        uk=np.abs(z[0]),
        pk=z[0].real * va,
        uk_min=np.abs(z_min),
        uk_max=np.abs(z_max),
        pk_min=z_min.real * va,
        pk_max=z_max.real * va,
        i0=np.abs(y),
        p0=y.real * va,
        winding_from=np.where(fits, hv, np.where(clock % 2, _DELTA, _GROUNDED_STAR)),
        winding_to=np.where(fits, lv, _GROUNDED_STAR),
        clock=clock,
    )
    base_ohm = tapped[1] ** 2 / va
    out.add(
        "generic_branch",
        table,
        ~on_the_hour,
        **ends,
        r1=z_now.real * base_ohm,
        x1=z_now.imag * base_ohm,
        g1=y.real / base_ohm,
        b1=y.imag / base_ohm,
        k=tapped[0] / tapped[1] * out.volts(table, "lv_bus") / out.volts(table, "hv_bus"),
        theta=np.radians(shift_deg),
        sn=va,
    )
    return np.where(held, ids, -1)


def _add_three_winding(out: Blocks, table: GridTable) -> Ids:
    """The pairs are restated so that power-grid-model's split by magnitude gives our legs."""
    kva = np.array([table[f"{winding}_rating_kva"] for winding in WINDINGS])
    uk = np.array([table[f"uk_{pair}_percent"] for pair in PAIRS]) / 100
    pk = np.array([table[f"load_loss_{pair}_kw"] for pair in PAIRS])
    legs, y = star_legs(from_magnitude(uk, pk / pair_ratings(kva)), kva), _core(table, kva[0])
    factor = _t_factor(table, legs[0] * kva[0], y)
    legs[0], y = legs[0] * factor, y / factor
    uk = star_pairs(np.copysign(np.abs(legs), np.imag(legs)), kva)
    pk = star_pairs(np.real(legs), kva) * pair_ratings(kva)

    volts = 1e3 * np.array([table[f"{winding}_kv"] for winding in WINDINGS])
    attributes, _, held = _tap_attributes(table, volts)
    attributes |= {"winding_1": _GROUNDED_STAR, "i0": np.abs(y), "p0": 1e3 * y.real * kva[0]}
    for index, (winding, pair) in enumerate(zip(WINDINGS, ("12", "13", "23"), strict=True)):
        attributes |= {
            f"node_{index + 1}": out.node(table, f"{winding}_bus"),
            f"status_{index + 1}": table["in_service"] & table[f"{winding}_closed"],
            f"sn_{index + 1}": 1e3 * kva[index],
            f"uk_{pair}": uk[index],
            f"pk_{pair}": 1e3 * pk[index],
        }
    for number, winding in ((2, "mv"), (3, "lv")):
        clock, on_the_hour = _clock(table[f"{winding}_shift_deg"])
        refuse(table, ~on_the_hour, "a shift that is no multiple of 30°")
        attributes[f"clock_1{number}"] = clock
        attributes[f"winding_{number}"] = np.where(clock % 2, _DELTA, _GROUNDED_STAR)
    return np.where(held, out.add("three_winding_transformer", table, **attributes), -1)


def _add_regulators(out: Blocks, table: GridTable, two_ids: Ids, three_ids: Ids) -> None:
    two, three = out.grid["transformers"], out.grid["three_winding_transformers"]
    is_two = table["transformer_id"] >= 0
    at = np.where(is_two, table["transformer_id"], len(two) + table["three_winding_transformer_id"])
    regulated = np.concatenate([two_ids, three_ids])[at]
    refuse(table, regulated < 0, "a transformer with a fractional tap or shift")
    side = table.is_choice("control_side", "mv") + 2 * table.is_choice("control_side", "lv")
    two_volts = [out.volts(two, f"{winding}_bus") for winding in ("hv", "lv", "lv")]
    volts = np.hstack([two_volts, [out.volts(three, f"{w}_bus") for w in WINDINGS]])[side, at]
    out.add(
        "transformer_tap_regulator",
        table,
        regulated_object=regulated,
        status=table["in_service"],
        control_side=np.where(is_two, np.minimum(side, 1), side),
        u_set=table["voltage_pu"] * volts,
        u_band=table["band_pu"] * volts,
        line_drop_compensation_r=table["compensation_r_ohm"],
        line_drop_compensation_x=table["compensation_x_ohm"],
    )
