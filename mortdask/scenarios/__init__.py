"""Scenarios: changes to a forecast that need no refit, and no knowledge of the model."""
