"""power-grid-model's transformers and their tap regulators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records import Flags, Floats, Records, Texts, positions, words
from ..windings import WINDINGS, from_magnitude, pair_columns, pair_ratings, star_legs, star_pairs
from .dataset import BLANK_INT8, Dataset

CONNECTIONS = ("y", "yn", "d", "z", "zn")


@dataclass(frozen=True)
class Taps:
    """Tap positions. The voltage rises from `first` to `last`, whichever number is higher."""

    position: Floats
    neutral: Floats
    first: Floats
    last: Floats

    def interpolate(self, at_neutral: Floats, at_first: Floats, at_last: Floats) -> Floats:
        """Return a value that runs straight from the neutral position to each end."""
        towards_last = (self.position - self.neutral) * (self.position - self.last) <= 0
        span = np.where(towards_last, self.last, self.first) - self.neutral
        change = np.nan_to_num(np.where(towards_last, at_last, at_first) - at_neutral)
        return at_neutral + change * (self.position - self.neutral) / np.where(span, span, np.inf)


def add_tables(data: Dataset) -> None:
    _add_two_winding(data)
    _add_three_winding(data)
    _add_regulators(data)


def _small(records: Records, column: str, default: Any) -> Floats:
    values = records.number(column, default)
    return np.where(values == BLANK_INT8, default, values)


def _taps(records: Records) -> Taps:
    neutral = _small(records, "tap_nom", 0)
    wanted = _small(records, "tap_pos", neutral)
    first, last = _small(records, "tap_min", wanted), _small(records, "tap_max", wanted)
    position = wanted.clip(np.minimum(first, last), np.maximum(first, last))
    records.warn(
        position != wanted,
        "is outside tap_min to tap_max, so the nearer of them is used, as in power-grid-model",
        "Correct the position or the range",
        "tap_pos",
        code="tap_ignored",
    )
    return Taps(position, neutral, first, last)


def _tap_columns(records: Records, taps: Taps, tapped_volts: Floats) -> dict[str, Floats]:
    step_volts = np.nan_to_num(records.required("tap_size", taps.position != taps.neutral))
    return {
        "tap_position": taps.position,
        "tap_neutral": taps.neutral,
        "tap_min": np.minimum(taps.first, taps.last),
        "tap_max": np.maximum(taps.first, taps.last),
        "tap_step_percent": np.where(taps.last > taps.first, 100, -100) * step_volts / tapped_volts,
    }


def _core_columns(records: Records) -> dict[str, Floats]:
    return {
        "no_load_loss_kw": records.required("p0") / 1e3,
        "no_load_current_percent": 100 * records.required("i0"),
    }


def _steps_up(data: Dataset) -> Flags:
    return data["transformer"].required("u1") < data["transformer"].required("u2")


def _add_two_winding(data: Dataset) -> None:
    """The model is the same from either side, so one that steps up is turned around."""
    records, turned = data["transformer"], _steps_up(data)

    def sides(suffix: str, at_from: Any, at_to: Any) -> dict[str, Any]:
        hv, lv = np.where(turned, at_to, at_from), np.where(turned, at_from, at_to)
        return {f"hv_{suffix}": hv, f"lv_{suffix}": lv}

    u1, u2, taps = records.required("u1"), records.required("u2"), _taps(records)
    tapped_to = records.code("tap_side", 2, 0) == 1
    rises = taps.last >= taps.first
    varying = {}
    for ours, theirs, factor in (
        ("uk_at_{}_percent", "uk", 100),
        ("load_loss_at_{}_kw", "pk", 1e-3),
    ):
        ends = [records.number(f"{theirs}_{end}") for end in ("min", "max")]
        ends = [np.where(end == records.required(theirs), np.nan, end * factor) for end in ends]
        varying[ours.format("min")] = np.where(rises, ends[0], ends[1])
        varying[ours.format("max")] = np.where(rises, ends[1], ends[0])
    data.builder.add(
        "transformers",
        records,
        transformer_id=data.ids(records),
        **sides("bus", data.bus(records, "from_node"), data.bus(records, "to_node")),
        **sides("closed", records.flag("from_status"), records.flag("to_status")),
        **sides("kv", u1 / 1e3, u2 / 1e3),
        rating_kva=records.required("sn") / 1e3,
        uk_percent=100 * _short_circuit_voltage(records),
        load_loss_kw=records.required("pk") / 1e3,
        **_core_columns(records),
        vector_group=_vector_groups(records, turned),
        **_tap_columns(records, taps, np.where(tapped_to, u2, u1)),
        tap_side=np.where(tapped_to == turned, "hv", "lv"),
        **varying,
    )


def _short_circuit_voltage(records: Records) -> Floats:
    uk, resistance = records.required("uk"), records.required("pk") / records.required("sn")
    resistive = (uk > 0) & (uk < resistance)
    records.warn(
        resistive,
        "is less than pk/sn, so the transformer is a pure resistance, as in power-grid-model",
        "Check that uk is a fraction, pk in W and sn in VA",
        "uk",
        code="loss_exceeds_uk",
    )
    return np.where(resistive, resistance, uk)


def _vector_groups(records: Records, turned: Flags) -> Texts:
    first, second = (
        words(CONNECTIONS, records.code(f"winding_{end}", len(CONNECTIONS)))
        for end in ("from", "to")
    )
    hv, lv = np.where(turned, second, first), np.where(turned, first, second)
    clock = np.where(turned, -1, 1) * records.whole("clock") % 12
    return np.array([f"{h.upper()}{w}{c}" for h, w, c in zip(hv, lv, clock, strict=True)], object)


def _add_three_winding(data: Dataset) -> None:
    """power-grid-model splits the magnitudes of the impedances over the legs, and we split the
    complex values. So the pairs are restated as the sums of its legs.
    """
    records = data["three_winding_transformer"]
    taps, side = _taps(records), records.code("tap_side", 3, 0)
    volts = np.array([records.required(f"u{n}") for n in "123"])
    ratings_kva = np.array([records.required(f"sn_{n}") for n in "123"]) / 1e3
    uk, pk = (
        np.array(
            [
                taps.interpolate(
                    records.required(name),
                    records.number(f"{name}_min"),
                    records.number(f"{name}_max"),
                )
                for name in (f"{quantity}_{pair}" for pair in ("12", "13", "23"))
            ]
        )
        for quantity in ("uk", "pk")
    )
    resistance = pk / 1e3 / pair_ratings(ratings_kva)
    legs = from_magnitude(star_legs(uk, ratings_kva), star_legs(resistance, ratings_kva))
    columns: dict[str, Any] = pair_columns(star_pairs(legs, ratings_kva), ratings_kva)
    for index, winding in enumerate(WINDINGS):
        columns[f"{winding}_bus"] = data.bus(records, f"node_{index + 1}")
        columns[f"{winding}_closed"] = records.flag(f"status_{index + 1}")
        columns[f"{winding}_kv"] = volts[index] / 1e3
    data.builder.add(
        "three_winding_transformers",
        records,
        transformer_id=data.ids(records),
        **columns,
        **_core_columns(records),
        mv_shift_deg=records.whole("clock_12") % 12 * 30,
        lv_shift_deg=records.whole("clock_13") % 12 * 30,
        **_tap_columns(records, taps, np.choose(side, volts)),
        tap_side=words(WINDINGS, side),
    )


def _add_regulators(data: Dataset) -> None:
    records, two, three = (
        data[name]
        for name in ("transformer_tap_regulator", "transformer", "three_winding_transformer")
    )
    everything = np.concatenate([two.rows, three.rows])
    at = records.lookup("regulated_object", everything, "the transformers")
    is_two, side = at < len(two), records.code("control_side", 3)
    records.refuse(is_two & (side == 2), "is no side of it", "Use 0 or 1", "control_side")
    active = records.flag("status")
    _refuse_varying_impedance(three, positions(three.rows, everything[at[active]]) >= 0)

    two_volts = [data.volts(two, f"{end}_node") for end in ("from", "to", "to")]
    three_volts = [data.volts(three, f"node_{n}") for n in "123"]
    volts = np.hstack([two_volts, three_volts])[side, at]
    turned = np.append(_steps_up(data), np.zeros(len(three), bool))[at]
    ids = np.concatenate([data.ids(two), data.ids(three)])[at]
    data.builder.add(
        "tap_regulators",
        records,
        regulator_id=data.ids(records),
        transformer_id=np.where(is_two, ids, np.array(None)),
        three_winding_transformer_id=np.where(is_two, np.array(None), ids),
        control_side=words(WINDINGS, np.where(is_two, 2 * (side != turned), side)),
        voltage_pu=records.required("u_set") / volts,
        band_pu=records.required("u_band") / volts,
        compensation_r_ohm=records.number("line_drop_compensation_r", 0),
        compensation_x_ohm=records.number("line_drop_compensation_x", 0),
        in_service=active,
    )


def _refuse_varying_impedance(three: Records, regulated: Flags) -> None:
    for name in (f"{quantity}_{pair}" for quantity in ("uk", "pk") for pair in ("12", "13", "23")):
        for column in (f"{name}_min", f"{name}_max"):
            three.refuse(
                regulated & (np.abs(three.number(column) - three.number(name)) > 0),
                "varies with a regulated tap, which is not modelled for three windings",
                "Remove the value or the regulator",
                column,
            )
