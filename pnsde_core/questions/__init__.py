"""This package takes a question about a model's paths, and gives an answer with its whole error.

language/question/ has read the question as arithmetic on *statistics*, such as a first passage.

- `integrals` gives the model a coordinate for each integral.
- `watchers` follow the other statistics along a path, and say which steps to split.
- `sampler` walks batches of paths, and `evaluator` gives each one's value or the bounds on it.
- `tally` collects those, and `estimate` makes an interval of them.
- `plan` adds paths or shortens steps until that is narrow enough.
- `findings` says what is not known, `wording` rounds, and `answer` holds it all.
- `ask` is the way in.
- `examples` and `suggestions` serve the figures and the page.

The method is this project's addition. The evidence for it is numerical; there is no proof.
"""
