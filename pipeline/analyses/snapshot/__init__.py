"""One load flow for each scenario."""
