"""Laws of entries that are drawn together."""
