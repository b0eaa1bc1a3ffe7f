"""Results in, charts out. A chart's `figure()` is a plotly figure, and its `table()` the data."""
