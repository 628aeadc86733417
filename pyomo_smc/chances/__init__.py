"""Programs with chance constraints: methods that propose plans, and their certificate."""
