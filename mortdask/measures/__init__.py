"""What can be asked of a surface of rates by year and age, and the statistics of the answers.

- A *measure* is a quantity such as life expectancy or an annuity's value. `catalogue` lists all.
- A *schedule* is the rates that one life meets from some age on, in one year or along its cohort.
  Each measure is a function of a schedule (`schedule`, with `payments` for contracts).
- A *question* is a measure with its options. It knows which cells make a schedule (`question`).
- An *evaluation* answers a question on a forecast's central path or its draws (`evaluation`, with
  `lines` for the measures that the kernel can sum itself).

`statistics` summarises and scores draws, and `arriaga` splits a change in life expectancy by age.
Throughout, `grid` is all the single ages that a surface has, of which the last is open.
"""
