"""Tables of numbers as people save them: one reader and one writer for all commands."""
