"""The equations that share currents out over ideal links, as in `flows.link_currents_pu`."""

import numpy as np

from ..assembly import admittance_matrix_pu
from ..flows import Links
from .factors import Factors, factorise


def link_factors(links: Links) -> Factors:
    """Return the factors that turn what is left at the links' buses into potentials."""
    proper = np.flatnonzero(links.edges[:, 1] != links.edges[:, 2])
    edges = np.column_stack([proper, links.edges[proper, 1:]]).astype(np.int32)
    none, ones = np.zeros(len(links.buses), np.complex128), np.ones(len(links.edges), np.complex128)
    return factorise(
        admittance_matrix_pu(edges, ones, none[:0], none, np.zeros(1, np.complex128))[0]
    )
