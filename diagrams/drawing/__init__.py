"""A diagram's graph as a picture or as text.

`circuit` reads the graph into `symbols` and nets, which `text` writes as Mermaid or DOT. A picture takes more steps:

1. `flow` tells the forward paths from the feedback.
2. `bodies` and `sums` give each symbol its `shape`: an outline, lettering and pins.
3. `columns` puts the blocks into columns, and folds those into rows.
4. `placement` gives the blocks and the long wires of a row their heights.
5. `rows` and `layout` join the columns and the rows by `channels`, and pick the folding that fits a page.
6. `wires` trims each net to a tree, and `picture` paints it all.
"""
