"""Helpers for the tests that read books."""

import re
import shlex

import pytest

from mortdask import InputError


def hint_in(message):
    """The first hint that a message offers, as a shell would pass it on."""
    return shlex.split(re.search(r"--set ('.*?'|[^\s)]*)", str(message))[1])[0]


def refusal(read, *arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return str(caught.value)
