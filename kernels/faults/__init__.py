"""Short circuits: the impedance that each bus sees, and the currents of IEC 60909."""
