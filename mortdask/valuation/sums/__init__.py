"""The sum of a book's payments on each draw, at a cost per draw that hardly grows with the book.

What is summed
--------------
A row's payment of A at time t, in years from the valuation, has the expected present value

    annuity      A v(t) [Sx(t) + s Sy(t) - s Sx(t) Sy(t)]
    assurance    A v(t) [Sx(t - period) - Sx(t)]

v is the discount factor, Sx and Sy are the chances that the member and the spouse live to t, and s
is the spouse's share. An annuity's A is one instalment, and an assurance's is the whole sum
assured, for all the lives of the row. Given a draw's rates, member and spouse die independently.
The book's value is the sum over all rows and payments. Only Sx and Sy differ from draw to draw.

How it is rearranged
--------------------
1. A member's *curve* x(k) is the chance to live to the k-th birthday from now. The spouse's is
   y(k). Deaths are uniform between birthdays, so Sx(t) is a weighted sum of x at the two birthdays
   around t, with weights that no draw changes. See `survival`.
2. The same holds for all of a year's payments together, and a contract repeats them every year.
   See `streams` and `patterns`.
3. Lives of one age follow the same few curves, so their weights can be added. See `grouping`.
4. This leaves, for the payments of calendar year k = 0, 1, ... from the valuation,

       value(k) = Σ W[c, i, k] x_c(k + i)
                + Σ W[d, j, k] y_d(k + j)
                + Σ W[c, d, i, j, k] x_c(k + i) y_d(k + j)

   over the members' curves c, the spouses' curves d, and the *offsets* i = -1 to 2 and j = 0 to 2.
   These reach all birthdays on which a payment of year k can depend.
   The weights W hold all amounts, dates and discounting. They are found once: see `weights`.
5. A draw then needs a few hundred curves, and their products with W. See `matrices`.

`valuer` puts the steps together. `deaths` does another job: it draws the time at which each life
dies.

How accurate it is
------------------
Step 3 makes the error that matters, and only in large books. `grouping` explains why it is small.
The other steps reorder the sum, with three far smaller errors: step 2 cuts off a series for the
discount within a year, and step 5 works in single precision and stops a curve once hardly anybody
is left on it.
"""
