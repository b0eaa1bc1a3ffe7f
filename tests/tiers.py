"""PNSDE_FULL=1 adds the cases that would take the usual run past a quarter of an hour."""

import os

IS_FULL = bool(os.environ.get("PNSDE_FULL"))  # SHIM: use pytest.mark.exhaustive
