"""From a plan to a finished store: the tasks, their graph, and where it runs."""
