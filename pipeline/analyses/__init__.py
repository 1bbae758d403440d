"""A package for each question that a planner can ask of a grid."""
