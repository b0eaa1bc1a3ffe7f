"""This module guards against computing in float32."""

import jax


def require_float64() -> None:
    """Raise `ValueError` if JAX's float64 is switched off in this thread."""
    if jax.dtypes.canonicalize_dtype(float) != "float64":
        raise ValueError(
            "JAX's float64 is switched off, and in float32 rounding would swamp the errors that "
            "the solvers report. Call jax.config.update('jax_enable_x64', True), and build and "
            "solve models outside any jax.enable_x64(False). Switching it on with the context "
            "manager is not enough, as that holds for one thread and the solvers use several."
        )
