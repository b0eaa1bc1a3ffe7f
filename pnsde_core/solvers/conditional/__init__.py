"""The conditional solver, which is our own: its step, its stiff form and its fallback."""
