"""Planning studies: scenarios, and what is computed in each."""
