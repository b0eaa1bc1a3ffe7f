"""This module prepares words and numbers for plotly to show."""

import html

FONT = {"size": 14}


def escaped(text: str) -> str:
    """Escape the text so that it shows as written. Plotly reads some HTML in every label."""
    return html.escape(text, quote=False)


def rounded(value: float, digits: int) -> str:
    """Write the value to this many significant digits, with an exponent only if it is extreme."""
    return f"{float(f'{value:.{digits}g}'):g}"
