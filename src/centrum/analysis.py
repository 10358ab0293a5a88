"""What a result's samples say about the feasible region. Nothing here calls a model; `centrum.explore` does.

describe
    The region's narrow and wide directions, its extent and its shape.
marginal
    How its volume is spread along one parameter.
agreement
    Whether independent runs saw the same region.
covering_hit_probability
    The hit probability at which one Lp ball covers another.
"""

from centrum._analysis.agreement import agreement
from centrum._analysis.covering import covering_hit_probability
from centrum._analysis.density import marginal
from centrum._analysis.description import describe

__all__ = ["agreement", "covering_hit_probability", "describe", "marginal"]
