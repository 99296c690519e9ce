"""What the tables say, free of any format."""
