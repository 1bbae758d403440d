"""Growth over the years: a load flow for each year, and each asset's first year over its limit."""
