"""Each module here turns one kind of result into charts or panels."""
