"""Demand-side management: a day of households whose devices are steered by prices."""
