"""This module gives a question the names of its model, whether that was typed or coded."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from pnsde_core.language.algebra.evaluation import NUMPY, Arithmetic
from pnsde_core.language.algebra.expressions import Expression, Number, formulas_used_by, names_in
from pnsde_core.language.errors import START_OF_TEXT
from pnsde_core.language.model.typed import Field, TypedModel, arithmetic_of
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.left_sides import Head, Kind, Vocabulary
from pnsde_core.language.parse.statements import Statement
from pnsde_core.language.resolve.declarations import Declarations
from pnsde_core.language.resolve.scope import Scope
from pnsde_core.language.text.spelling import canonical
from pnsde_core.models.parameters import Params, by_name
from pnsde_core.models.sde import SDE


@dataclasses.dataclass(frozen=True)
class Scalar:
    """A scalar is one formula of a question, as a function of (x, t, params)."""

    field: Field
    parameters: tuple[tuple[str, str], ...]  # Each that it uses: its name, and its key in `params`.

    def __call__(self, x: Any, t: Any, params: Params) -> Any:
        return jnp.asarray(self.field.entries(x, t, self.named(params))[0], jnp.float64)

    def in_numpy(self, x: Any, t: Any, params: Params) -> Any:
        """Return the value without JAX. Each entry of x may be an array."""
        named = {name: np.float64(value) for name, value in self.named(params).items()}
        return dataclasses.replace(self.field, arithmetic=NUMPY).entries(x, t, named)[0]

    def named(self, params: Params) -> dict[str, Any]:
        given = by_name(params)
        return {name: given[key] for name, key in self.parameters}


class Names:
    """These are the names that a question about one model may use.

    A coded model gives its coordinates and its scalar parameters.
    """

    def __init__(self, model: SDE) -> None:
        self.model = model
        if isinstance(model, TypedModel):
            reading = model.reading
            self.coordinates, self.parameters = model.names, {name: name for name in model.params}
            self.vocabulary, declared = reading.vocabulary, reading.declared
            self._formulas, self._arithmetic = (
                reading.derived,
                arithmetic_of(reading, is_drift=True),
            )
        else:
            self.coordinates = tuple(map(canonical, model.names))
            self.parameters = {
                canonical(key): key
                for key, value in by_name(model.params).items()
                if isinstance(key, str)
                and np.isscalar(value)
                and canonical(key) not in ("t", *self.coordinates)
            }
            self.vocabulary = Vocabulary(
                self.coordinates, frozenset(self.parameters), frozenset(), frozenset(), {}
            )
            declared = Declarations(
                equations=_statements(Kind.EQUATION, self.coordinates),
                definitions=_statements(Kind.DEFINITION, [*self.parameters]),
            )
            self._formulas, self._arithmetic = {}, Arithmetic("jax", flat_roots=True)
        # The model's own scope is shared, and writing out a call would spend its budget.
        self.scope = Scope(declared)

    def scalar(self, node: Expression, coordinates: Sequence[str] | None = None) -> Scalar:
        """Return the function that computes a resolved expression of the state, t and parameters.

        `coordinates` name the entries of x, if those are not the model's own.
        """
        node = self.scope.rate_rewriter.rewritten(node)
        formulas = {name: self._formulas[name] for name in formulas_used_by(self._formulas, [node])}
        used = {name.text for part in (node, *formulas.values()) for name in names_in(part)}
        entries = tuple(self.coordinates if coordinates is None else coordinates)
        field = Field(entries, tuple(formulas.items()), (node,), (), self._arithmetic)
        return Scalar(field, tuple(pair for pair in self.parameters.items() if pair[0] in used))


def _statements(kind: Kind, names: Sequence[str]) -> dict[str, Statement]:
    """Return statements that only declare these names, as a coded model has no text."""
    zero = Piece(Number(START_OF_TEXT, 0.0), "number", START_OF_TEXT, START_OF_TEXT, 0, 0, 1, ())
    return {name: Statement(Head(kind, name), zero, zero, None, "") for name in names}
