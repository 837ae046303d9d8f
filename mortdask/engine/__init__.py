"""From a plan to a finished store.

Every forecast, small or large, goes through the same five *steps*:

    step       module       what it does                            what it leaves in the store
    fit        fitting      fits the model, and any refits          the fit and its projection
    project    projecting   works out what each scenario changes    those changes
    simulate   simulating   makes the draws that are to be kept     their shards
    summarise  summarising  takes statistics of all the draws       nothing
    commit     committing   checks and writes the statistics        the forecast, marked as done

A step is given `orders`, and skips whatever the store already holds intact. From `project` on, it
takes all the scenarios of a fit together, so that the kernel does their common work once.

`packing` only groups the steps into `tasks`, by their `costs`: many small forecasts go through all
steps in one task, and a large one has several tasks for a step, each with a share of it. Steps hand
on what they have found out in a `workspace`. Start with `running`, which leads a whole run.
"""
