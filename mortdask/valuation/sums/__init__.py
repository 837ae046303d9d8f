"""The sum of a book's payments on each draw, at a cost that does not grow with the book.

What is summed
--------------
A row's payment of A at time t, in years from the valuation, has the expected present value

    annuity      A v(t) [Sx(t) + s Sy(t) - s Sx(t) Sy(t)]
    assurance    A v(t) [Sx(t - period) - Sx(t)]

v is the discount factor, Sx and Sy are the chances that the member and the spouse live to t, and s
is the spouse's share. The book's value is the sum over all rows and payments. Only Sx and Sy differ
from draw to draw.

How it is rearranged
--------------------
1. Deaths are uniform between whole ages. So Sx(t) is a weighted sum of a *curve* x(k), which is the
   survival to the whole ages around t, with weights that no draw changes. The spouse's curve is
   y(k). See `survival`.
2. The same holds for all of a year's payments together, and a contract repeats them every year.
   See `streams` and `patterns`.
3. Lives of one age follow the same few curves, so their weights can be added. See `grouping`.
4. This leaves, for the payments of year k,

       value(k) = Σ W[c, i, k] x_c(k + i)
                + Σ W[d, j, k] y_d(k + j)
                + Σ W[c, d, i, j, k] x_c(k + i) y_d(k + j)

   over the members' curves c, the spouses' curves d, and the *offsets* i = -1 to 2 and j = 0 to 2.
   The weights W hold all amounts, dates and discounting. They are found once: see `weights`.
5. A draw then needs a few hundred curves, and their products with W. See `matrices`.

Steps 1, 2 and 4 only reorder the sum. Step 3 approximates, and is used only for large books;
`grouping` explains its error. `valuer` puts the steps together. `deaths` does another job: it draws
the time at which each life dies.
"""
