"""The mathematics, one method to a file, and the table of what each has."""
