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
1. A member's *curve* x(k) is the chance to live to the k-th birthday from now, or for an assurance
   to die in the year before it. The spouse's is y(k). Deaths are uniform between birthdays, so the
   bracket of a payment is a weighted sum of the curves at the birthdays around t, with weights that
   no draw changes. See `survival`.
2. The same holds for all of a year's payments together, and a contract repeats them every year.
   See `streams` and `patterns`.
3. Many lives that are alike share a *box*, whose few curves serve for all, so their weights can be
   added. Any other life has a box to itself. See `boxes` and `grouping`.
4. A *pair* is a member's box with a spouse's. Its payments of calendar year k = 0, 1, ... are worth

       Σ W[n, i, k] x_n(k + i) + Σ W[s, j, k] y_s(k + j) + Σ W[n, s, i, j, k] x_n(k + i) y_s(k + j)

   over the member's curves n, the spouse's curves s, and the *offsets* i and j from 0 to 2. These
   reach all birthdays on which a payment of year k can depend. The weights W hold all amounts,
   dates and discounting. They are found once: see `layout`, `spreading` and `weights`.
5. A draw then needs each pair's curves, and their products with W. See `kernel` and `printer`.

`valuer` puts the steps together. `deaths` does another job: it draws the time at which each life
dies.

How accurate it is
------------------
Step 3 makes the error that matters, and only where boxes are shared. `bound` limits it, from the
`stakes` in each box and on `probes` that span the draws, and `grouping` halves boxes until it is
small enough. A draw that passes the probes is checked on its own. The other steps reorder the sum,
with three far smaller errors: step 2 cuts off a series for the discount within a year, and step 5
works in single precision and stops once hardly anything is left to pay (see `horizon`).
"""
