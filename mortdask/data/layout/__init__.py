"""Find the table in a grid of cells, and cut its numbers into blocks.

A grid is the cells of one sheet, text file or data frame. Take this one::

    1  Life table, England, 2019                <- a title
    2          Females         Males            <- the header: rows 2 and 3, of which
    3  Age     qx      ex      qx      ex          row 3 says most and is its main row
    4  0       0.0035  83.6    0.0043  79.9     <- the first data row, which is the sample
    5  1       0.0002  82.9    0.0002  79.2
    6  Total   0.0089          0.0091           <- a margin, which is left out

`Age` is a label column: it says whose a row is. The two `qx` are value columns. What a column
holds (age, qx, ex) is its role. The table gives two blocks, the qx of females and the qx of males,
each a list of cells with a year, an age and a value.

`tables.file_blocks` takes each grid of a file through these steps:

1. `row_kinds.first_data_row` finds where the data begin.
2. `header.find_header` sorts the rows above into titles and header, and `columns.columns_under`
   reads what the header says of each column.
3. `roles.find_layout` picks the label columns, and `value_columns` the value columns. The result
   is the table's layout.
4. `context.context_of` reads what the titles, the sheet's name and the file's name say of all
   rows: here, the year.
5. `rows.Rows` picks the data rows and parses them, and `row_checks` accounts for all other rows.
6. `cells.labelled_cells` gives each row its year and age, and `groups.groups_of` gathers the rows
   of each population, sex and quantity. `dimensions` makes sure that no other column splits them.
7. `blocks.blocks_of` makes a block of each value column in each group. `meanings` says what its
   numbers are, and in which unit.

A step that cannot decide refuses the table, and `advice` shows how far it was understood. The
package `assembly` goes on from the blocks.
"""
