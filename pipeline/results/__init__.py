"""Reading, exporting and comparing stored results."""
