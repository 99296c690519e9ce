"""What a run leaves behind: records, the SQLite store, rows files and their merging."""
