"""This module has moved."""

from pages.animations import frames  # SHIM: use pages.animations.frames

reel_of, keep_on_disk = frames.animation_of, frames.keep_on_disk
