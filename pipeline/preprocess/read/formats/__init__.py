"""Each kind of file, read into a table or straight into ties."""
