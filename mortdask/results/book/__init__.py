"""A book of lives valued on a store's forecasts."""
