"""Fits to VIX futures and options."""
