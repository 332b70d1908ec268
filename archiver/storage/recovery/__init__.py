"""Recovery data: Reed-Solomon parity that follows the stored bytes.

`writing` cuts the bytes into cells, and appends packets with parity and a checksum for each cell.
To repair, `locating` finds the intact packets and cells wherever they have moved, and `mending`
rebuilds the other cells. An ordinary reader only passes over the packets, with `passing`.
"""
