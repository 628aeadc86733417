"""What each class of problem brings to the driver."""
