"""One reader per file format, with the text, number and time handling that they share."""
