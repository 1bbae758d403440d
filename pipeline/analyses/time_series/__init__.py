"""Time series: the grid at every step of some profiles, folded into statistics."""
