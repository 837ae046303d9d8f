"""Read a book of lives from a file or a data frame."""
