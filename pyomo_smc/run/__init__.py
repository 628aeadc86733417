"""What a method is given: the problem, its budgets and its random streams."""
