"""Optimal power flow: one description of the problem, and the formulations that solve it."""
