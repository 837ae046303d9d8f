"""The models. Each is a fit, a law and dynamics; nothing outside this package names one.

A model's file opens with its formula, and ends with the `Model` that `registry.py` lists. Its law
is a function of `v`, which holds the age `x`, the parameters and the terms. A store keeps the law's
operations in the order in which they are made, so even reordering them changes what is stored.

Throughout, x is age, t is the year, m is the central death rate and q the probability of dying.
A "step" counts the years of a forecast: 0 is the last fitted year, and the last is the `horizon`.
"""
