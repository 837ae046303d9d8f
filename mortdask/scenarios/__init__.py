"""Scenarios: changes to a forecast that need no refit, and no knowledge of the model.

`scenario` has the settings. `change` turns them into a change to one projection, with the help of
`trend`, `target_path` and `volatility`. A scenario *reaches* the series and ages that it changes.
An *owner* is a population and sex.
"""
