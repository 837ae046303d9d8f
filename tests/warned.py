"""Made data that give no warning, and the warnings that a piece of work gives."""

import warnings

from tests.support import gompertz

CALM = gompertz(range(1980, 2022), noise=0.01)


def warnings_of(work):
    """Return the messages of all the warnings that `work()` gives, as one text."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        work()
    return " | ".join(str(warning.message) for warning in seen)
