"""This package fits a model's parameters to a time series, and judges the result.

`fit.py` joins the stages. `problem/` turns the table into observations and says what is free.
`filtering.py` runs a Gaussian filter over the rows, `likelihood.py` sums its innovations,
`search.py` maximises that sum, and `uncertainty.py` gives the standard errors. `findings/` then
says whether the fit can be believed, `smoothing.py` gives the state between the rows, and
`simulation/` measures the fit's bias and forecasts from it.
"""
