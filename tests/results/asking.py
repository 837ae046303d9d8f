"""Ways to ask the store of the `results` fixture."""

from tests.support import cli

# These names select a single forecast.
ONE = {"sex": "male", "model": "lc", "scenario": "baseline"}


def ask(results, *arguments):
    """Run `mortdask query` on the store."""
    return cli("query", results.store.location, *arguments)
