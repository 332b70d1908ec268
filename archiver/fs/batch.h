/* What the two halves of archiver.fs._batch share: walk.c reads, and batch.c writes.
 *
 * Names and paths point into bytes objects, and are used while the GIL is released. That is safe
 * because they come in tuples, which cannot change, and which the call's arguments keep alive. */
#ifndef HZ_BATCH_H
#define HZ_BATCH_H

#include "../../formats/native/stable_abi.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define MAX_ENTRIES 256 /* a call leaves any further ones to the next */

__attribute__((visibility("hidden"))) PyObject *hz_read_entries(PyObject *module, PyObject *args);

#endif
