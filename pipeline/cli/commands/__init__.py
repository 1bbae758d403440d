"""One module for each command. They import the work late, which keeps `--help` quick."""
