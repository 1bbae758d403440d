"""Optimal power flow: least cost, and least curtailment."""
