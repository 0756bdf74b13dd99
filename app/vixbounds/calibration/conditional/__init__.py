"""SPX options in models without leverage, where the index is lognormal given the path of its volatility."""
