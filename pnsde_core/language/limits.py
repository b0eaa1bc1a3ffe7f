"""The size limits of a typed model, which may come from a stranger."""

MAX_CHARACTERS = 20_000
MAX_NESTING = 40
MAX_COORDINATES = 50
MAX_NOISES = 50
MAX_PARAMETERS = 500

# Compiling takes more than linear time and memory. Hodgkin and Huxley's neuron has about 70.
MAX_OPERATIONS = 500
MORE_OPERATIONS_FOR_EACH_COORDINATE = 30

# Of the expression trees, once a model's own functions are written out.
MAX_EXPANDED_PARTS = 50_000
MAX_EXPANDED_DEPTH = 3 * MAX_NESTING + 5
