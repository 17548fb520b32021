"""Text files and worksheets, turned into named columns."""
