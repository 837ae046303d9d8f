"""The questions about a book of lives that a store answers. The mathematics is in `valuation`.

`value` has the public keywords and `request` checks them. `bases` finds the forecasts to value on,
`refits` runs and keeps the refits of one-year capital, and `answers` makes the tables.
"""
