"""Scenario tables in CSV and Excel files, read as people save them."""
