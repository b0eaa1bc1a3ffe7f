"""This package finds the columns that hold the time, and reads the time of each row from them."""
