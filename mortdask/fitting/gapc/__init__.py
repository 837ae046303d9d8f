"""Generalised age-period-cohort models: one fitting routine, and a specification for each."""
