"""One reader for each format of picks. Each gives batches of columns, in the file's order."""
