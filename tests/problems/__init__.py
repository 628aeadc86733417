"""The problems of the test bank, by source."""
