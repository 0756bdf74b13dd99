"""A day's quotes and their conventions: the calendar, dates, symbols, Black-76 and Cboe's strip."""
