"""The model check: does a model behave, which solver suits it, and how small must the step be?"""
