"""Whole-command benchmarks beside other load-flow programs. See README.md."""
