"""What changed between two results: problems, matched by the ids of their assets."""
