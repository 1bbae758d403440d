"""What instruments would show in a load flow, under the same names for one phase and for three."""

from typing import NamedTuple

from ...kernels.arrays import Real


class Readings(NamedTuple):
    """Arrays by bus, branch or customer, perhaps with the step first. NaN means no value.

    With three phases, `voltage_pu` is a bus's lowest phase, and a branch's figures are those of the
    conductor that carries the most. A customer's voltages are across its own terminals, and its
    drops go from the mean of the busbar's phases to the lowest of them.
    """

    voltage_pu: Real
    highest_pu: Real
    current_a: Real
    loading_percent: Real
    loss_kw: Real
    drop_percent: Real
    lv_drop_percent: Real
    customer_lowest_pu: Real
    customer_highest_pu: Real
    #: |V₂|/|V₁|. A balanced load flow has none.
    unbalance_percent: Real | None = None
    customer_unbalance_percent: Real | None = None

    def at(self, index: int | None) -> "Readings":
        """Return one step; or, given None, these readings as a run of one step."""
        return Readings._make(None if values is None else values[index] for values in self)
