/* Compresses records that are not lines of bytes: text in UTF-16, lines that end in a carriage
 * return, and JSON arrays on one line. It recodes them into lines, and hands those to columns. */
#ifndef HZ_COLUMNS_RECODED_H
#define HZ_COLUMNS_RECODED_H

#include "../transform.h"

extern const hz_transform hz_recoded_transform;

#endif
