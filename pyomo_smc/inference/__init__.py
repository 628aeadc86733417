"""Estimates and the certificate: the one place where decisions are judged."""
