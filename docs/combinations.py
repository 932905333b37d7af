"""The manual's table of the features that each method supports, from the engines' declarations."""

from docutils.parsers.rst import Directive
from docutils.statemachine import StringList

from ctarmodels.engines.catalogue import engines_of
from ctarmodels.estimation.methods import CLOSED_FORMS, methods_of

#: Engines can follow these, but the model has no argument for them.
NO_ARGUMENT = {
    "CAR": set(),
    "CTAR": {"gamma", "switching_gamma", "shift"},
    "ThresholdDiffusion": {
        *(
            "order above 1",
            "order above 2",
            "ma_order",
            "measurement_error",
            "boundary conditions 'B' and 'C'",
        ),
        *("a band", "transition='exponential'", "regimes of the present derivative"),
        "a delay or outside variable above order 1",
    },
}


def widest(sets):
    """The sets that lie within no other."""
    return [own for own in dict.fromkeys(sets) if not any(own < other for other in sets)]


def table_of(model):
    """The heading, and a row for each feature that some method refuses."""
    columns = [
        (name, own) for name, method in methods_of(model).items() for own in widest(method.supports)
    ]
    declared = [x.supports for x in engines_of(model)]
    declared += [own for method in CLOSED_FORMS[model] for own in method.supports]
    features = frozenset.union(*declared) - frozenset.intersection(*declared) - NO_ARGUMENT[model]
    # The discrete engine takes every threshold variable of order 1, without declaring them.
    variables = {"regimes of the present level", "a delay or outside variable"}
    columns = [(name, own | variables if "lags" in own else own) for name, own in columns]
    rows = [[x, *("yes" * (x in own) for _, own in columns)] for x in sorted(features)]
    return [["Feature", *(f"``{name}``" for name, _ in columns)], *(x for x in rows if not all(x))]


class Combinations(Directive):
    """``.. combinations:: CTAR``"""

    required_arguments = 1

    def run(self):
        (model,) = self.arguments
        rows = ("   " + ",".join(f'"{cell}"' for cell in row) for row in table_of(model))
        lines = [f".. csv-table:: {model}", "   :header-rows: 1", "", *rows]
        self.state_machine.insert_input(StringList(lines), "combinations")
        return []


def setup(app):
    app.add_directive("combinations", Combinations)
