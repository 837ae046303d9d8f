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


def public() -> Iterator[tuple[str, Any]]:
    """Every public function and class, and the methods of those that a user is handed."""
    for name in sorted(
        mortdask.__all__, key=lambda name: (name[0].isupper(), name == "plot", name)
    ):
        found = getattr(mortdask, name)
        if name == "plot":
            yield from ((f"plot.{own}", getattr(found, own)) for own in found.__all__)
            continue
        yield name, found
        if name in ("Results", "FittedModel", "Law"):
            members = inspect.getmembers(found, inspect.isroutine)
            yield from (
                (f"{name}.{own}", one)
                for own, one in members
                if own[0] != "_" and callable(one) and own != "from_record"
            )


def _signature(name: str, function: Any) -> str:
    """As it is written in the source, with its own names for types."""
    node: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    text = textwrap.fill(
        f"{name}({arguments}) -> {ast.unparse(node.returns)}", 116, subsequent_indent="    "
    )
    return f"```text\n{text}\n```\n\n"


def _section(name: str, found: Any) -> str:
    text, marker, example = (inspect.getdoc(found) or "").partition(">>>")
    text = (
        re.sub(r"\n {5,}(?=\S)", " ", text)
        .replace("Args:\n", "")
        .replace("Returns:\n    ", "Returns: ")
    )
    text = re.sub(r"^ {0,4}([a-z_]+): ", r"- `\1`: ", text, flags=re.MULTILINE).replace(
        "\n    ", " "
    )
    signature = "" if inspect.isclass(found) else _signature(name, found)
    shown = f"\n\n```pycon\n{marker}{example}\n```" * bool(marker)
    return (
        f"{'###' if '.' in name and name[0].isupper() else '##'} "
        f"`{name}`\n\n{signature}{text.strip()}{shown}\n"
    )


def page() -> str:
    return "\n".join([_OPENING, *(_section(name, found) for name, found in public())])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
