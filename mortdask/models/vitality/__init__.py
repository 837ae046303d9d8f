"""The model of Ozeki (2005), in which damage accumulates against a declining vitality.

lives.py states the model, and simulates individual lives. solver.py finds the same survival curve
without Monte Carlo. model.py fits it, and interpolation.py makes of the solver a law for draws.
"""
