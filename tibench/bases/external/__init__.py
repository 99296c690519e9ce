"""A method that is a separate program, in an environment of its own."""
