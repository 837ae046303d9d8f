"""What the models share: optimisers, dynamics, resampling and the step to a projection."""
