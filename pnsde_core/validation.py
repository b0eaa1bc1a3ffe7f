"""This module checks arguments. Each error names the cause, the value received and the remedy.

Most functions take the argument's name, as the message should give it, and its value. They return
the value as a plain Python or NumPy type, or raise `ValueError`.
"""

import difflib
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import jax.numpy as jnp
import numpy as np

from pnsde_core.compiler.tracers import is_traced, require_untraced

# These limits turn a slip of the finger into an error, before it exhausts the memory.
MAX_ARRAY_BYTES = 2**31
MAX_STEPS = 2**20


def finite_number(name: str, value: object) -> float:
    """Return a real scalar as a float. Refuse truth values, NaN, infinity and JAX tracers."""
    require_untraced(name, value)
    if isinstance(value, bool) or not _is_real_scalar(value):
        raise ValueError(f"{name} must be a single real number; got {value!r}.")
    number = float(value)  # type: ignore[arg-type]
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite; got {number}.")
    return number


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be greater than 0; got {number:g}.")
    return number


def non_negative_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or greater; got {number:g}.")
    return number


def whole_number(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Return an integer from `least` to `most`. Refuse truth values, and floats such as 2.0."""
    if is_traced(value):
        raise ValueError(f"{name} is being traced by JAX, but it sets a size. Make it static.")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}; got {number}.")
    if most is not None and number > most:
        raise ValueError(f"{name} is {number:,}, past the limit of {most:,}. Ask for fewer.")
    return number


def progress_function(value: object) -> None:
    """Refuse a `progress` argument that is neither None nor callable."""
    if value is not None and not callable(value):
        raise ValueError(f"progress must be a function of the share done; got {value!r}.")


def one_of(name: str, value: object, valid: Collection[str]) -> str:
    """Return the value if it is among the valid names. Otherwise suggest the nearest one."""
    if isinstance(value, str) and value in valid:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), valid, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = ", ".join(map(repr, valid)) or "none"
    raise ValueError(f"Unknown {name} {value!r}.{hint} The valid ones are: {choices}.")


def real_array(name: str, value: object) -> np.ndarray:
    """Return an array of integers or floats as float64. It may hold NaN and infinity."""
    require_untraced(name, value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; got {value!r}.") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers; got {value!r}.")
    return array.astype(np.float64, copy=False)


def finite_array(name: str, value: object) -> np.ndarray:
    array = real_array(name, value)
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(f"{name} must be finite; it holds {array[~finite].flat[0]}.")
    return array


def or_traced(check: Callable[[str, Any], Any], name: str, value: Any, ndim: int | None = 0) -> Any:
    """Return what `check` makes of the value, unless JAX is tracing it.

    Then only its type and its number of axes are known. It is returned as an array of floats.
    """
    if not is_traced(value):
        return check(name, value)
    array = jnp.asarray(value)
    if not jnp.isdtype(array.dtype, ("integral", "real floating")) or ndim not in (
        None,
        array.ndim,
    ):
        wanted = "be a single real number" if ndim == 0 else "hold real numbers"
        raise ValueError(f"{name} must {wanted}; got {array.dtype} of shape {array.shape}.")
    return array.astype(float)


def fits_in_memory(*, paths: int, steps: int, numbers_each: int) -> None:
    """Refuse a request whose arrays would pass the size limit, before they exist."""
    size = 8 * paths * steps * numbers_each
    if size > MAX_ARRAY_BYTES:
        raise ValueError(
            f"{paths:,} paths of {steps:,} steps need {size / 2**30:,.1f} GiB, past the limit of "
            f"{MAX_ARRAY_BYTES / 2**30:g} GiB for one call. Use fewer paths or steps, or split "
            "the paths over several calls with different seeds."
        )


def _is_real_scalar(value: object) -> bool:
    if isinstance(value, numbers.Real):
        return True
    dtype = getattr(value, "dtype", None)
    return getattr(value, "shape", None) == () and getattr(dtype, "kind", "") in ("i", "u", "f")
