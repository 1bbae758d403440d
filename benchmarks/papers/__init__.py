"""The papers' figures beside ours. docs/papers.md explains the differences."""
