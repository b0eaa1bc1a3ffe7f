"""The player shows the frames of an animation in the browser, following a slider."""
