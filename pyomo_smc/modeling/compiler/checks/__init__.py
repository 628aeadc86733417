"""Finding what would make a model that compiles give a wrong answer."""
