"""Ozeki's model of damage that accumulates against a declining vitality."""
