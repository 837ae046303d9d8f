"""The death rates that a book's lives will meet.

`cohorts` says in which years and at which ages rates are needed, and `cells` has the formulas that
fill them in. `owner_rates` joins the past to a forecast, for one population and sex, and `basis`
holds those of a whole book. `next_year` revises a forecast after one more year of data.
"""
