"""Write docs/api.md from the docstrings: `python -m docs.make_api`. A test holds it to them."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mortdask

PAGE = Path(__file__).with_name("api.md")
_OPENING = """# Python API

This page is made from the docstrings by `python -m docs.make_api`. The tests run its examples
in a checkout, after `results = mortdask.open("quickstart.zarr")`, with pandas as `pd`.

Wherever they appear, `population`, `sex`, `model` and `scenario` take a name or a list, and default
to all. `year`, `age` and `cohort` take a number, a list or a range such as `"2030:2050:10"`.
`measure` and its options are listed under [queries](results.md#measures). `workers`, `scheduler`,
`backend` and `cluster` are as for `run`.
"""


# The classes whose objects a user is handed, so that their methods are listed too.
_WITH_METHODS = ("Results", "FittedModel", "Law")


def _methods(name: str, cls: type) -> Iterator[tuple[str, Any]]:
    for method_name, method in inspect.getmembers(cls, inspect.isroutine):
        is_for_users = not method_name.startswith("_") and method_name != "from_record"
        if is_for_users and callable(method):
            yield f"{name}.{method_name}", method


def public() -> Iterator[tuple[str, Any]]:
    """Yield each public name with its object: functions, then plots, then classes."""
    names = sorted(mortdask.__all__, key=lambda name: (name[0].isupper(), name == "plot", name))
    for name in names:
        item = getattr(mortdask, name)
        if name == "plot":
            yield from ((f"plot.{plot}", getattr(item, plot)) for plot in item.__all__)
            continue
        yield name, item
        if name in _WITH_METHODS:
            yield from _methods(name, item)


def _signature(name: str, function: Any) -> str:
    """Return a signature as it is written in the source, with its own names for types."""
    node: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    text = textwrap.fill(
        f"{name}({arguments}) -> {ast.unparse(node.returns)}", 116, subsequent_indent="    "
    )
    return f"```text\n{text}\n```\n\n"


def _as_markdown(text: str) -> str:
    """Return a docstring's text with its arguments as a list, each on one line."""
    text = re.sub(r"\n {5,}(?=\S)", " ", text)
    text = text.replace("Args:\n", "").replace("Returns:\n    ", "Returns: ")
    text = re.sub(r"^ {0,4}([a-z_]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return text.replace("\n    ", " ").strip()


def _section(name: str, item: Any) -> str:
    """Return the heading, signature, text and example of one public name."""
    text, prompt, example = (inspect.getdoc(item) or "").partition(">>>")
    is_method = "." in name and name[0].isupper()
    section = f"### `{name}`\n\n" if is_method else f"## `{name}`\n\n"
    if not inspect.isclass(item):
        section += _signature(name, item)
    section += _as_markdown(text)
    if prompt:
        section += f"\n\n```pycon\n{prompt}{example}\n```"
    return f"{section}\n"


def page() -> str:
    sections = [_section(name, item) for name, item in public()]
    return "\n".join([_OPENING, *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
