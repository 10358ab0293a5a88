"""The code behind `centrum.applications`.

Examples copied from 0.1.0 import `rosenbrock.EQUATIONS` and `two_component.TwoComponentSystem`, so these stay put.
"""
