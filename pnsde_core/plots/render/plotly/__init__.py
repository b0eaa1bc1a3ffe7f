"""This package draws a chart as a plotly figure."""
