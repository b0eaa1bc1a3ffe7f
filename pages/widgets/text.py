"""This module makes numbers and users' words fit for Streamlit's Markdown."""

import re


def plain(text: str) -> str:
    """Return Markdown that shows `text` as it is, with no links, images, formulas or emoji."""
    # Addresses, :emoji: and arrows are recognised after escapes are removed, so a word joiner has
    # to break them up.
    starts = r"[:@](?=\S)|w(?=ww\.)|[-<>~](?=[->=])"
    unlinked = re.sub(starts, "\\g<0>\u2060", " ".join(text.split()), flags=re.IGNORECASE)
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", unlinked)


def latex_number(value: float, digits: int = 4) -> str:
    """Return a number in LaTeX, to this many significant digits, with any exponent as 10ⁿ."""
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
