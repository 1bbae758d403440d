"""A substation's network as a drawing: for the report's canvas, and as a Plotly figure."""
