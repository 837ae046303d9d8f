"""What a model is, and what all models share.

`model.py` defines a model and its fit. `motion.py` chooses the dynamics, and `projecting.py` turns
a fit into the projection that the kernels simulate. `gapc/`, `curves.py`, `alternating.py`,
`components.py`, `covariance.py` and `smoothing.py` hold the estimators that several models use.
"""
