"""Answers from a store. Nothing here writes to one."""
