"""Tables as people save them: bytes to cells, cells to a table, a table to a series."""
