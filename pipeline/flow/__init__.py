"""The solver with its controls, the readings of a load flow, and the check of limits."""
