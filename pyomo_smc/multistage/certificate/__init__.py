"""What a rule costs under the laws that it was made for."""
