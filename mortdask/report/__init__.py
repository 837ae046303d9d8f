"""Pictures of a store: matplotlib plots, and the HTML report."""
