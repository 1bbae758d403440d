"""The public functions and classes, which `feederflow.pipeline` offers by name."""
