"""Works out in exact numbers how a Huffman code is built, for `hz explain`.

`source` counts the symbols of a text or a file, or takes them from `weights`. `tree` merges the
lightest trees until one is left, and `code` turns the depths into a canonical code. `lesson`
collects these results and the variants that were asked for. `svg` and `dot` draw the tree.
"""
