"""How a Huffman code is built, worked out in exact numbers. `lesson` ties the parts together."""
