"""Laws of single entries, which are drawn independently."""
