"""A fit as a result: what it records, how it is saved and shown, and what it tells a price."""
