"""A book's value in dollars, its Greeks and its scenarios, from the prices of a fitted model."""
