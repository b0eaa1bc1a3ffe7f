"""The model check asks whether a model behaves, which solver suits it, and how small a step.

`run.py` takes a `survey` of the model's paths, and puts it through the list in `stages.py`. The
solvers are tried in `adaptive.py` and `equal_steps.py`, and measured in `scores.py`. The other
modules word the findings, which `report.py` collects.
"""
