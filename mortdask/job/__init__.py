"""From a job file to the plan of a run.

`document` reads the TOML file, `schema` and `expansion` check its tables and expand its grids, and
`loading` makes a `Job` of them. `plan` then reads the data, forms the `groups` of series that are
fitted together, and has `checks` find every mistake that shows before any fit is made.
"""
