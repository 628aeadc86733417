"""HiGHS, retried when it fails and checked when it does not."""
