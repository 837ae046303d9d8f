"""The recommended forecast: life expectancy from several simple paces, on smooth age schedules.

Its constants were chosen by the backtests of docs/backtest.md.
"""
