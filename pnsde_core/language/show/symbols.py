"""This module typesets a model's names as LaTeX symbols."""

from pnsde_core.language.text.spelling import PRIME

# These are the Greek letters for which LaTeX has a command.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_COMMANDS = {word: f"\\{word}" for word in _GREEK.split()} | {"eps": r"\varepsilon"}


def name_latex(name: str) -> str:
    r"""Return the LaTeX of a name: \sigma_{1} for sigma1, and k_{\mathrm{on}} for k_on.

    Nothing needs escaping, because a name holds only letters, digits, underscores and primes.
    """
    name, order = name.rstrip(PRIME), name.count(PRIME)
    head, *subscripts = name.split("_")
    base = head.rstrip("0123456789")
    subscripts = [part for part in (head[len(base) :], *subscripts) if part]
    lowered = "_{" + ",".join(map(_word, subscripts)) + "}" if subscripts else ""
    return _word(base) + lowered + "'" * order


def _word(word: str) -> str:
    if word in _COMMANDS:
        return _COMMANDS[word]
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"
