"""Text, workbooks, XML, arrays and frames, each as a `Table` that is read in chunks."""
