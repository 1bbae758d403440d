"""Growth with several seeds: each asset's first years in every one of them."""

from collections.abc import Callable, Sequence

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.results.growth import BY_SEED, SEEDED
from ....data_schemas.stores.results_store import PartResult


def enter_seeds(result: PartResult, seeds: Sequence[int], run: Callable[[int], PartResult]) -> None:
    """Add to the first seed's result the first years of all seeds, of which `run` solves one."""
    columns: dict[str, list[np.ndarray]] = {name: [] for name in SEEDED}
    for seed in seeds:
        arrays = (result if seed == seeds[0] else run(seed)).arrays
        for name, years in columns.items():
            years.append(np.asarray(arrays[name].values, np.float32))
    by_seed = {BY_SEED + name: np.column_stack(years) for name, years in columns.items()}
    result.arrays |= BUILT_IN.variables(by_seed | {"seed": np.array(seeds)})
