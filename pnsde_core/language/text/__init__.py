"""Characters in, words out: LaTeX, spellings and tokens."""
