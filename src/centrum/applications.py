"""The simulator behind the examples tcs-orthodox and tcs-unorthodox, for these and other signalling networks."""

from centrum._applications.rosenbrock import EQUATIONS
from centrum._applications.two_component import TwoComponentSystem

__all__ = ["EQUATIONS", "TwoComponentSystem"]
