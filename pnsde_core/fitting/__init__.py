"""A time series in, estimates and residuals out."""
