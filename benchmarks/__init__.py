"""Speed, memory and robustness, as ratios measured side by side. Run `make bench`."""
