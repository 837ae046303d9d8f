"""Generalised age-period-cohort models (Villegas, Kaishev and Millossovich, 2018).

    η(x,t) = a(x) + Σ b_i(x) k_i(t) + b0(x) g(t - x)

η is log m with Poisson deaths, or logit q with binomial deaths. a is the static age term, each k is
a period index, g is the cohort index, and the b say how each age responds to an index.

A model is a short specification (`structure.py`) over one fitting routine (`model.py`). That weighs
the cells (`cells.py`), finds starting values (`starting.py`), maximises the likelihood
(`newton.py`), and carries the cohort index forward (`cohort.py`).
"""
