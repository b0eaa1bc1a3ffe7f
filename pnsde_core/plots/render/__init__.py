"""The two renderers, which draw the marks of panels as a plotly figure or as SVG."""
