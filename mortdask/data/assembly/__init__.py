"""Turn blocks of values into checked series, by exact age and with central exposures.

A block, from the package `layout`, lists the cells of one population, sex and quantity that one
column of a file holds. A surface has all cells of one quantity as an array by (year, age). A series
has the death rates of one population and sex, with their counts where those are known::

    two blocks of deaths      their surface          with exposures of 1,000: mx
    2018  60   9                    60  61                 60     61
    2018  61  11              2018   9  11           2018  0.009  0.011
                              2019   8  10           2019  0.008  0.010
    2019  60   8
    2019  61  10

`reading.read_source` takes the blocks of all files of a source through these steps:

1. `hinting.hinted_blocks` applies the hints that concern more than one table. `idle_hints` refuses
   those that found nothing to act on. `population_hint` and `sex_and_year_hints` decide whether
   `population`, `sex` and `year` label the blocks or select among them.
2. `populations` sorts the blocks by population and sex, and picks those that are asked for.
3. `joining.series_of` picks the most direct quantity of each, and makes rates of it:

   a. `surface.surface_of` lays out each quantity. On the way, `cells` refuses impossible and
      repeated values, `subtotals` drops the rows that sum others, and `age_groups` finds widths.
   b. `bases` converts ages reached in the year to exact ages, and matches two sets of age groups.
   c. `exposures` divides deaths by exposures, or `probabilities` converts qx or lx.
   d. `rate_checks` refuses rates that no people could have.
"""
