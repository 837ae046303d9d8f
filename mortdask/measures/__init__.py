"""What can be asked of a surface of rates, and the statistics of the answers."""
