from pages.state.settings import CONTENDERS, Settings
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.solvers.table import CLASSICAL


def test_each_solver_has_a_colour_of_its_own():
    solvers = {Settings().solving.contender(key) for key in CONTENDERS}
    assert len({style_of(each).colour for each in solvers}) == len(solvers) == len(CONTENDERS) - 1


def test_each_classical_scheme_has_a_dash_of_its_own_and_stands_out_from_the_reference():
    styles = [REFERENCE, *map(style_of, CLASSICAL)]
    assert len({each.dash for each in styles}) == len({e.colour for e in styles}) == len(styles)
