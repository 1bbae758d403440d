"""The HTML report, and the plots that notebooks share with it."""
