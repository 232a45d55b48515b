"""Other programs' formats, each turned into a table under plain headings."""
