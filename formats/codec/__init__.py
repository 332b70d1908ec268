"""What a frame holds: blocks, streams and Huffman tables, with the plain Python decoder."""
