"""The value of a book of lives on any rates. It knows no store and no model."""
