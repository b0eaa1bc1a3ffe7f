"""This module names the command's exit statuses."""

PASSED, WARNINGS, BAD_INPUT, BROKEN_PIPE = 0, 1, 2, 141
