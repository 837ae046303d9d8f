"""What a model is, and what all share: optimisers, dynamics, and the step to a projection."""
