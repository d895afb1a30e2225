"""The pages: the report that each result has, and the local editor."""
