"""Payoffs on futures, where an exact law or a grid can roll the future back to the payoff's expiry."""
