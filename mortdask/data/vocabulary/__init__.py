"""What words and numbers mean. A language or a publisher is one entry in a table."""
