"""The power balance of each subsystem at each step: what flows in is used or lost.

The losses come from the branches as given, so this trusts neither the reduced matrix nor its
factors.
"""

from ..arrays import Index, Real
from ..compiling import unsigned
from .forms import Pairs, features
from .iteration import Equations, admittance_pu
from .lanes import conj, imag, magnitude, phasor, phasors, prefetch, real, spread, squared, store

# A chunk is larger than the cache. Fetching this many terms ahead hides the wait.
TERMS_AHEAD = 16


@unsigned
def net_power(
    equations: Equations,
    pairs: Pairs,
    pair_offsets: Index,
    loss_forms: Real,
    multipliers: Real,
    v_pu: Real,
    net_pu: Real,
    load_pu: Real,
) -> None:
    """Find each subsystem's injections less its losses, and the sum of its injections' sizes.

    `loss_forms` is (pair, 8): the forms of the active and of the reactive loss. `net_pu` is (block,
    subsystem, 2, lane) and `load_pu` (block, subsystem, lane).
    """
    terms = equations.terms
    for subsystem in range(len(pair_offsets) - 1):
        first, stop = equations.term_offsets[subsystem], equations.term_offsets[subsystem + 1]
        for block in range(len(v_pu)):
            load = p = q = spread(0.0)
            for term in range(first, stop):
                prefetch(v_pu, (block, terms.row[min(term + TERMS_AHEAD, len(terms.row) - 1)]))
                v_squared = squared(phasors(v_pu, (block, terms.row[term])))
                s = conj(admittance_pu(terms, term, multipliers[block], v_squared)) * v_squared
                p, q = p + real(s), q + imag(s)
                load = load + (magnitude(real(s)) + magnitude(imag(s)))
            for pair in range(pair_offsets[subsystem], pair_offsets[subsystem + 1]):
                f, c = features(pairs, pair, v_pu, block), loss_forms[pair]
                p = p - (c[0] * f[0] + c[1] * f[1] + c[2] * f[2] + c[3] * f[3])
                q = q - (c[4] * f[0] + c[5] * f[1] + c[6] * f[2] + c[7] * f[3])
            store(net_pu, (block, subsystem), phasor(p, q))
            store(load_pu, (block, subsystem), load)
