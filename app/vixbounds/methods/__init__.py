"""The pricing methods, each of which is a plan over independent, seeded batches."""
