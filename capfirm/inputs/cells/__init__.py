"""Single cells of a table: numbers, dates, times and the words of headings."""
