"""What users call around a solve."""
