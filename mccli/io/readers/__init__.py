"""The steps of reading: bytes, then a table, then columns with roles, then encoded entries."""
