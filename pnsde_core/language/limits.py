"""This module limits the size of a typed model or question, whose text may come from a stranger."""

MAX_CHARACTERS = 20_000
MAX_NESTING = 40
MAX_COORDINATES = 50
MAX_NOISES = 50
MAX_PARAMETERS = 500
MAX_EVENTS = 50

MAX_QUESTION_CHARACTERS = 1_000
MAX_STATISTICS = 20  # A question's path functions and values at a time, each of which is compiled.

# These two are empirical. They trade the size of a model against the time and memory of compiling
# it, which grow faster than the operations do. Hodgkin and Huxley's neuron takes about 70.
MAX_OPERATIONS = 500
MORE_OPERATIONS_FOR_EACH_COORDINATE = 30

# These bound the expression trees once a model's own functions are written out in place, which can
# double their size with every level of calls.
MAX_EXPANDED_NODES = 50_000
MAX_EXPANDED_DEPTH = 3 * MAX_NESTING + 5
