"""This module words the refusals of what the language leaves out, each with what to do instead.

The three tables give the refusal that a character, a LaTeX command or a word calls for.
"""

DELAY = "This is the state at another time, and delays are not supported."
JUMPS = (
    "Jumps are not supported, only Brownian noise. Many small jumps of size c at rate λ are close "
    "to c λ dt + c sqrt(λ) dW."
)
FRACTIONAL = "Fractional and Lévy noise are not supported, only Brownian noise."
INTEGRAL = (
    "Integrals are not supported. Write the equation in differentials; an integral of f over time "
    "can be a coordinate of its own, dy = f dt."
)
SUM = "Sums and products over an index are not supported. Write out each term."
VECTOR = "Vector notation is not supported. Write one equation for each coordinate."
GRADIENT = f"{VECTOR} Each part of a gradient can be written as ∂V/∂x."
INDEX = (
    "Equations, sums and products over an index are not supported. Write one equation for each "
    "coordinate, such as x_1 and x_2, and write out each term."
)
PARTIAL = (
    "A partial derivative is read only of a named formula or function. Define V = …, and write "
    "∂V/∂x, or ∂V(x, y)/∂x for a function."
)
PDE = (
    "Partial derivatives of a coordinate are not supported. For its rate of change write dx/dt; a "
    "field needs one coordinate for each point of a grid."
)
AVERAGE = (
    "Averages are not supported. White noise has unit strength here, so for ⟨ξ(t) ξ(s)⟩ = "
    "2D δ(t − s), remove this and write sqrt(2D) ξ in the equation."
)
CONDITION = (
    "A condition belongs in an event, on a line such as when x < 0: stop, or when x < 0: x = -x. "
    "Inside a formula, write a switch with sign, min or max."
)

BY_CHARACTER = {
    "∫": INTEGRAL,
    **dict.fromkeys("∑∏", SUM),
    **dict.fromkeys("‖\u20d7ᵀ⊤", VECTOR),
    "∇": GRADIENT,
    "∂": PARTIAL,
    **dict.fromkeys("⟨⟩", AVERAGE),
    **dict.fromkeys("<>≤≥", CONDITION),
}

BY_COMMAND = {
    **dict.fromkeys("int iint oint".split(), INTEGRAL),
    **dict.fromkeys("sum prod".split(), SUM),
    **dict.fromkeys("mathbf boldsymbol bm bf vec top lVert Vert | otimes".split(), VECTOR),
    "nabla": GRADIENT,
    "over": r"Write \frac{a}{b} in place of {a \over b}.",
}

BY_WORD = {
    **dict.fromkeys("sum prod Σ Π".split(), SUM),
    **dict.fromkeys("int integral integrate".split(), INTEGRAL),
    "grad": GRADIENT,
    "norm": VECTOR,
    **dict.fromkeys("dN dJ dP dq dQ dM Poisson".split(), JUMPS),
    "dL": FRACTIONAL,
    "if": CONDITION,
}
