"""Short-circuit currents at every bus by IEC 60909, and the ratings and fuses that they test."""
