"""Many time steps of one network at once: factor once, and put the steps on the inner axis."""
