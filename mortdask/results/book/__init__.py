"""The questions about a book of lives that a store answers. The mathematics is in `valuation`.

A *basis* is the mortality on which a whole book is valued: one model and scenario, or the user's
own scales. An *owner* is a population and sex of which the book has lives.

`value` has the public keywords and `request` checks them. `bases` finds the forecasts to value on,
`refits` runs and keeps the refits of one-year capital, and `answers` makes the tables.
"""
