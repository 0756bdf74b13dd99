"""Price of SPX options: on a grid, along paths of the volatility, or by plain simulation."""
