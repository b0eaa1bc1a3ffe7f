"""This package has moved."""  # SHIM: use pages.animations
