"""Three phases with a neutral: from the tables to conductors, and on to results."""
