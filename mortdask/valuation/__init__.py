"""The value of a book of lives on any mortality. Nothing here knows a store.

A valuation goes through these steps:

1. `inputs` reads the user's files: the `book` (with `book_file`), the `discount` (with `curves`),
   and any base tables and scales.
2. `mortality` gives the rates that the book's lives will meet, on the central path and on draws.
3. `sums` adds up the payments that `periods` says are owed, on those rates. Its opening text
   derives the method.
4. `values` gathers the values of all draws and gives their statistics. `one_year` values the book
   again after a refit to next year's data.

An *owner* is a population and sex of which the book has lives. Each has its own rates.
"""
