"""This module has moved."""

from pages.player import animation  # SHIM: use pages.player.animation
from pages.player.animation import STYLE, Frame  # noqa: F401
from pages.player.animation import Animation as Reel  # noqa: F401

PLAYER, drawn = animation.SCRIPT, animation.payload_of
