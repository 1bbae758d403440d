"""Generators that a series adds to a grid, so that each can follow a profile of its own."""

from dataclasses import replace

import numpy as np

from ...data_schemas.grid import Grid
from ...kernels.arrays import Complex, Index
from ..model.injections import injections
from ..model.powers import Factor, Scale
from ..model.prepared import Prepared
from .profile_uses import Uses


def with_units(
    prepared: Prepared, bus: Index, fed_kva: Complex, loads: Index | None = None
) -> Prepared:
    """Return the state with more generators of constant power, after its own. They are unscaled.

    A load is one that feeds a negative power. Their buses must be kept ones, such as those of
    customers and transformers. Each is connected as one of these `loads` is, or else to all phases.
    """
    import pyarrow as pa

    grid, count = prepared.grid, len(bus)
    if not count:
        return prepared
    columns = {
        "bus_id": bus.astype(np.int32),
        "generator_id": pa.repeat("added by the study", count),
        "p_kw": np.ascontiguousarray(fed_kva.real),
        "q_kvar": np.ascontiguousarray(fed_kva.imag),
    }
    if loads is not None:
        like = grid["loads"].take(loads)
        columns |= {name: like.columns[name] for name in ("phase", "connection") if name in like}
    # Joined without their buses, the two tables keep the bus numbers that they have.
    parts = [Grid({"generators": grid["generators"]}), Grid.from_columns({"generators": columns})]
    grid = replace(grid, tables={**grid.tables, **Grid.concatenate(parts).tables})
    before = len(grid["loads"]) + len(grid["generators"]) - count

    def longer(factor: Factor) -> Factor:
        return np.append(np.broadcast_to(factor, before), np.ones(count))

    scale, (terms, controls) = Scale(*map(longer, prepared.scale)), injections(grid)
    terms = replace(terms, s_pu=scale.apply(terms.s_pu, terms.element))
    network = prepared.network._replace(injections=terms, controls=controls)
    return replace(prepared, grid=grid, network=network, scale=scale)


def with_columns(uses: Uses, column: np.ndarray) -> Uses:
    """Return the uses of a state whose added units follow these columns of the multipliers."""
    active, reactive = (np.append(own, column).astype(np.int32) for own in uses[1:3])
    return uses._replace(active=active, reactive=reactive)
