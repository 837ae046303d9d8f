"""Commands that list what mortdask offers: `models` and `measures`."""

from typing import Annotated

import typer

from mortdask.cli.options import (
    FormatOption,
)
from mortdask.cli.output import (
    Format,
    say,
    show,
)


def _model_row(kind: str) -> dict[str, str]:
    """Return what the list of models says of one."""
    from mortdask.fitting.model import Options
    from mortdask.models.registry import find_model

    model = find_model(kind)
    first_age, last_age = model.ages
    own_options = [key for key in model.options.model_fields if key not in Options.model_fields]
    return {
        "model": kind,
        "ages": f"{first_age}-{last_age}",
        "needs": "deaths and exposures" if model.needs_counts else "rates",
        "options": " ".join(own_options),
        "description": model.summary,
    }


def models(
    name: Annotated[
        str | None, typer.Argument(help="One model, to see what each option means.")
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """List the models and their options."""
    import pandas as pd

    from mortdask.fitting.model import Options
    from mortdask.models.registry import find_model, model_names
    from mortdask.settings import described

    if name:
        model = find_model(name)
        say(f"{name}: {model.summary}")
        show(pd.DataFrame(described(model.options)), form)
        return
    rows = [_model_row(kind) for kind in model_names()]
    if form != Format.table:
        show(pd.DataFrame(rows), form)
        return
    for row in rows:
        print(row["model"])
        print(f"    {row['description']}")
        print(f"    ages {row['ages']}; needs {row['needs']}; options: {row['options']}")
    print(f"\nEvery model also takes: {' '.join(Options.model_fields)}")
    print("For details: mortdask models NAME")


def measures(form: FormatOption = Format.table) -> None:
    """List the measures that can be queried."""
    import pandas as pd

    from mortdask.measures.catalogue import CATALOGUE

    rows = []
    for name, measure in CATALOGUE.items():
        rows.append(
            {
                "measure": name,
                "units": measure.units,
                "options": " ".join(measure.required + measure.optional),
                "description": measure.description,
            }
        )
    show(pd.DataFrame(rows), form)
