"""The searches that turn a market into a model."""
