"""A day's quotes, and the conventions around them: the calendar, dates, symbols, Black-76 and Cboe's strip."""
