"""What outages and reconfiguration share: switching points, moves, estimates and trials."""
