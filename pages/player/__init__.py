"""This package has the player, which shows a figure that follows a slider in the browser.

Every frame is drawn ahead as SVG, so moving the slider only swaps pictures and needs no server.
`animation.py` packs the frames, and `player.js` and `player.css` show them, both in the dashboard
and in exported lessons.
"""
