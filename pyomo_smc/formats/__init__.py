"""Reading and writing the files in which models travel."""
