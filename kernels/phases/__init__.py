"""The unbalanced load flow: a node for each conductor of each bus."""
