"""Graph work on index arrays."""
