"""This package has the two renderers, which draw the marks of panels with plotly or as SVG."""
