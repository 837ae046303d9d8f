"""The recommended forecast: life expectancy from the pooled trend, spread from past errors."""
