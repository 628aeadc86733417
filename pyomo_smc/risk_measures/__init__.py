"""Risk measures: what turns the distribution of a cost into the one number that is minimised."""
