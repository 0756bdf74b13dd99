"""From files as they were downloaded to a Market, or to a book of instruments."""
