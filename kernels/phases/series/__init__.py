"""Many steps of an unbalanced grid, eight side by side, each solved, checked and read in turn."""
