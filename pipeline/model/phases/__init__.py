"""Three phases with a neutral: from the grid tables to conductors and their admittances."""
