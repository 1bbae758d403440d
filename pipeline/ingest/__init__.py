"""From users' files, or a seed, to a grid store: import, check and convert."""
