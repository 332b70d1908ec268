/* Compresses arrays of numbers as byte planes (a "shuffle" filter), each with its own tables:
 *
 *   1. find.c finds the ranges whose bytes resemble those one record earlier.
 *   2. layout.c chooses the width, the byte order and the differences, from samples.
 *   3. planes.c takes the differences, and puts byte n of each record into plane n.
 *
 * docs/format-numbers.md has the format,
 * formats/codec/transforms/numbers.py the plain decoder. */
#ifndef HZ_NUMBERS_H
#define HZ_NUMBERS_H

#include "../transform.h"

extern const hz_transform hz_numbers_transform;

#endif
