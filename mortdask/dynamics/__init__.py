"""From parameters by year to the process that simulates their future."""
