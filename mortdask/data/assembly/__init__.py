"""From blocks of values to checked series by exact age and central exposure."""
