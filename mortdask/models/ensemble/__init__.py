"""The recommended forecast: life expectancy from several simple paces, on smooth age schedules.

Life expectancy is forecast first, and rates by age are then found that have it. Read in this order:

    standard.py  a family of life tables, which turns life expectancy at any age into a "level"
    history.py   what one series' past levels show
    pace.py      the central path of the level
    ages.py      rates by age that have a given level
    compiled.py  its two loops over age, as compiled code
    spread.py    how far draws stray from the central path
    pool.py      what the series learn from each other
    model.py     the fit, which puts these together

A level is e0, or for a series that starts at a later age, the e0 that usually goes with its life
expectancy there. The "pool" is all the series that are fitted together.

The constants are not estimated in a fit. They were chosen by the backtests of docs/backtest.md, and
changing one changes forecasts, so it needs a new `revision` in model.py.
"""
