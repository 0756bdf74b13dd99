"""The fits to VIX futures and options."""
