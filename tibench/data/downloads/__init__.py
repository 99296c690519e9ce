"""Finding, fetching, unpacking and caching published files."""
