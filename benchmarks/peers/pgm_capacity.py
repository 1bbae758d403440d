"""Hosting capacity by bisection, with a full load flow of power-grid-model for each trial."""

from collections.abc import Callable

import numpy as np
from feederflow.data_schemas.formats.power_grid_model.components import components
from feederflow.pipeline.model.prepared import Prepared
from power_grid_model import PowerGridModel, initialize_array

_SMALLEST_KW, _LARGEST_KW = 1e-4, 1e5
_ROUNDS = 14


def bisect_kw(fits: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Return the largest size of each of `count` cases, given a test of one size for each."""
    low, high = np.full(count, _SMALLEST_KW), np.full(count, _LARGEST_KW)
    for _ in range(_ROUNDS):
        kw = np.sqrt(low * high)
        holds = fits(kw)
        low, high = np.where(holds, kw, low), np.where(holds, high, kw)
    return np.sqrt(low * high)


class Bisection:
    """The usual limits on a grid's tables. A size is found to within 0.13%.

    Of feederflow it takes only the tables, and from which busbar each customer's drop counts.
    """

    def __init__(self, prepared: Prepared, buses: np.ndarray) -> None:
        grid, arrays = prepared.grid, {}
        for block in components(grid):
            rows = initialize_array("input", block.kind, len(block.ids))
            rows["id"] = block.ids
            for name, values in block.attributes.items():
                column = np.broadcast_to(values, len(block.table))[block.rows]
                known = ~np.isnan(column)
                rows[name][known] = column[known]
            arrays[block.kind] = np.concatenate([arrays.get(block.kind, rows[:0]), rows])
        self._ids = max(rows["id"].max(initial=0) for rows in arrays.values()) + 1
        self._ids = self._ids + np.arange(len(buses))
        probes = initialize_array("input", "sym_load", len(buses))
        probes["id"], probes["node"] = self._ids, arrays["node"]["id"][buses]
        for name, value in {"status": 1, "type": 0, "p_specified": 0, "q_specified": 0}.items():
            probes[name] = value
        arrays["sym_load"] = np.concatenate([arrays["sym_load"], probes])
        self._arrays = {kind: rows for kind, rows in arrays.items() if len(rows)}
        self._model, self._switch_a = PowerGridModel(self._arrays), grid["switches"]["rating_a"]
        self._by_power = grid["transformers"].is_choice("loading_by", "power")
        self._bus = grid["loads"]["bus_id"][prepared.is_customer]
        self._busbar = prepared.topology["busbar"][self._bus]
        now, limit = self._percentages(np.zeros((1, len(buses))))
        self._allowed = np.where(now > limit, now + 0.1, limit)

    def capacities_kw(self, drawn: complex, shares: np.ndarray | None = None) -> np.ndarray:
        """Return what each bus can take alone, or each row of (case, bus) `shares` together."""
        shares = np.eye(len(self._ids)) if shares is None else shares
        return bisect_kw(lambda kw: self.fits(kw[:, None] * shares * drawn), len(shares))

    def fits(self, s_kva: np.ndarray) -> np.ndarray:
        """Return whether each row of (case, bus) additions keeps the limits."""
        is_solved = np.ones(len(s_kva), np.bool_)
        values, _ = self._percentages(s_kva)
        if error := self._model.batch_error:
            is_solved[error.failed_scenarios] = False
        return is_solved & ~(values > self._allowed).any(axis=1)

    def _percentages(self, s_kva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (case, reading), and each reading's limit."""
        update = initialize_array("update", "sym_load", s_kva.shape)
        update["id"] = self._ids
        update["p_specified"], update["q_specified"] = 1e3 * s_kva.real, 1e3 * s_kva.imag
        wanted = {kind: ["i_from", "i_to"] for kind in ("line", "link")}
        wanted |= {"transformer": ["i_from", "i_to", "loading"], "node": ["u_pu"]}
        is_regulated = "transformer_tap_regulator" in self._arrays
        out = self._model.calculate_power_flow(
            calculation_method="iterative_current",
            error_tolerance=1e-9,
            max_iterations=60,
            update_data={"sym_load": update},
            continue_on_batch_error=True,
            output_component_types={k: v for k, v in wanted.items() if k in self._arrays},
            tap_changing_strategy="any_valid_tap" if is_regulated else "disabled",
        )
        loadings = []
        for kind in ("line", "link"):
            if kind in out:
                rating_a = self._switch_a if kind == "link" else self._arrays[kind]["i_n"]
                loadings.append(np.maximum(out[kind]["i_from"], out[kind]["i_to"]) / rating_a)
        if "transformer" in out:
            given, own = self._arrays["transformer"], out["transformer"]
            va = 3**0.5 * np.maximum(own["i_from"] * given["u1"], own["i_to"] * given["u2"])
            loadings.append(np.where(self._by_power, own["loading"], va / given["sn"]))
        u_pu = out["node"]["u_pu"]
        own_pu = np.where(u_pu[:, self._bus] > 0, u_pu[:, self._bus], np.nan)
        parts = [np.hstack(loadings), u_pu[:, self._busbar] - own_pu, own_pu]
        return 100 * np.hstack(parts), np.repeat([100, 9, 110], [p.shape[1] for p in parts])
