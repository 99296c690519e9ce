"""What `tibench new task` guesses and writes."""
