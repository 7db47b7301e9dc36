"""Tables as people save them, turned into batches of clean columns."""
