/* The fast path of the walk: reads small files and enters folders, in the archive's order, with
 * their extended attributes and without the GIL.
 *
 * It stops at the first entry of any other kind, and hands the folders that it is in over to
 * sources/disk/walk.py, which handles every case and gives the same result without it. */
#include "batch.h"

#include <dirent.h>
#include <stdlib.h>

#define MAX_DEPTH 8 /* each folder on the way takes a descriptor */
/* Far below the format's limits on a path's size and depth, which Python enforces. */
#define LONGEST_PATH 2048
/* For the listings of all the folders on the way. Python lists a folder that does not fit. */
#define LISTING_BYTES (512 << 10)

/* Python reads the attributes of an entry that has more than this. */
#define MAX_ATTRIBUTES 16
#define ATTRIBUTE_NAME_BYTES 512
#define ATTRIBUTE_BYTES 4096
/* The kernel clears a buffer of the size that it is offered, and most values are short. */
#define USUAL_VALUE_BYTES 256
#define DETAIL_HEAD_SIZE 10 /* as in formats/container/catalog_coding.py */

#define LOOK_ONLY (-1) /* in place of a limit on the size of files */

enum { FILE_ROW, FOLDER_ROW }; /* as in formats/container/catalog.py */

/* Without padding, since Python reads an array of these as 64-bit integers. */
struct row {
    int64_t kind, flags, mode, seconds, nanoseconds, uid, gid, size;
};

/* What getdents64 gives, at multiples of eight bytes. */
struct listed {
    uint64_t inode, offset;
    unsigned short size;
    unsigned char type;
    char name[];
};

struct child {
    const char *name;
    unsigned char type;
};

/* One entry's extended attributes, sorted by name. */
struct attributes {
    size_t count, size;
    size_t value_sizes[MAX_ATTRIBUTES];
    const char *text; /* for each: its name, a zero byte, and its value */
};

struct level {
    int fd;
    unsigned long long inode;
    size_t path_size; /* with its slash */
    struct child *next, *end;
    size_t listing_end;
};

struct walk {
    /* The caller's limits. */
    unsigned long long device, avoided_inodes[2];
    Py_ssize_t file_size, rows_left, details_left, text_left, room;
    char *out;
    int keeps_attributes;

    size_t depth, row_count, paths_size;
    struct level levels[MAX_DEPTH + 1]; /* the first is the caller's folder */
    char path[LONGEST_PATH];
    struct row rows[MAX_ENTRIES];
    char paths[MAX_ENTRIES * LONGEST_PATH];
    struct attributes attributes[MAX_ENTRIES]; /* of each row */
    size_t attribute_count, attribute_text_size;
    char attribute_text[MAX_ENTRIES * ATTRIBUTE_BYTES];
    /* No listed entry is shorter than its structure, so the children always fit. */
    struct child children[MAX_ENTRIES + LISTING_BYTES / sizeof(struct listed)];
    _Alignas(struct listed) char listings[LISTING_BYTES];
};

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* What attributes take in a catalog, counted as packing/drafts.py does: without the zero bytes. */
static size_t catalog_bytes(size_t count, size_t text_size)
{
    return text_size + count * (DETAIL_HEAD_SIZE - 1);
}

static int compare_strings(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Reads the attributes of the next row. Returns false if they are too large, or on any error. */
static bool read_attributes(struct walk *walk, int fd)
{
    struct attributes *attributes = &walk->attributes[walk->row_count];
    char *text = walk->attribute_text + walk->attribute_text_size;
    attributes->count = attributes->size = 0;
    attributes->text = text;
    char list[ATTRIBUTE_NAME_BYTES];
    ssize_t list_size = walk->keeps_attributes ? flistxattr(fd, list, sizeof list - 1) : 0;
    if (list_size <= 0)
        return list_size == 0 || errno == ENOTSUP;
    list[list_size] = '\0';
    const char *names[MAX_ATTRIBUTES];
    for (const char *name = list; name < list + list_size; name += strlen(name) + 1) {
        if (attributes->count == MAX_ATTRIBUTES)
            return false;
        names[attributes->count++] = name;
    }
    qsort(names, attributes->count, sizeof *names, compare_strings);
    for (size_t i = 0; i < attributes->count; i++) {
        size_t name_size = strlen(names[i]) + 1;
        /* The value must be offered a byte at least: with none, the call only tells its size. */
        if (attributes->size + name_size >= ATTRIBUTE_BYTES)
            return false;
        memcpy(text + attributes->size, names[i], name_size);
        attributes->size += name_size;
        char *value = text + attributes->size;
        size_t room = ATTRIBUTE_BYTES - attributes->size;
        ssize_t size = fgetxattr(fd, names[i], value, Py_MIN(room, USUAL_VALUE_BYTES));
        if (size < 0 && errno == ERANGE)
            size = fgetxattr(fd, names[i], value, room);
        if (size < 0)
            return false;
        attributes->value_sizes[i] = (size_t)size;
        attributes->size += (size_t)size;
    }
    return true;
}

/* The device is not compared: an entry that is avoided by mistake only takes the slow way. */
static bool is_avoided(const struct walk *walk, const struct stat *status)
{
    return status->st_ino == walk->avoided_inodes[0] || status->st_ino == walk->avoided_inodes[1];
}

static bool read_file(struct walk *walk, int fd, const struct stat *before)
{
    if (!S_ISREG(before->st_mode) || before->st_nlink != 1)
        return false;
    if (walk->file_size == LOOK_ONLY)
        return read_attributes(walk, fd);
    if (before->st_size >= walk->file_size)
        return false;
    /* Asking for one byte more shows up a file that is longer than it claims; st_size < room
     * leaves space for it. After a short or interrupted read, Python reads the file anew. */
    struct stat after;
    if (before->st_size >= walk->room || !read_attributes(walk, fd) ||
        read(fd, walk->out, (size_t)before->st_size + 1) != before->st_size ||
        fstat(fd, &after) != 0 || before->st_size != after.st_size ||
        !same_time(before->st_mtim, after.st_mtim) || !same_time(before->st_ctim, after.st_ctim))
        return false;
    walk->out += before->st_size;
    walk->room -= before->st_size;
    return true;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct child *)a)->name, ((const struct child *)b)->name);
}

/* Makes the folder the innermost level, which then owns `fd`. */
static bool enter_folder(struct walk *walk, int fd, const struct stat *status, size_t path_size)
{
    if (walk->depth == MAX_DEPTH || status->st_dev != walk->device || !read_attributes(walk, fd))
        return false;
    const struct level *parent = &walk->levels[walk->depth];
    struct level level = {fd, status->st_ino, path_size + 1, parent->end, parent->end,
                          parent->listing_end};
    for (;;) {
        char *start = walk->listings + level.listing_end;
        size_t room = LISTING_BYTES - level.listing_end;
        /* With less room than for any entry, some file systems would seem to be at their end. */
        long size = room < 2 * PATH_MAX ? -1 : syscall(SYS_getdents64, fd, start, room);
        if (size < 0)
            return false;
        if (size == 0)
            break;
        for (const char *next = start; next < start + size;) {
            const struct listed *listed = (const struct listed *)next;
            if (strcmp(listed->name, ".") != 0 && strcmp(listed->name, "..") != 0)
                *level.end++ = (struct child){listed->name, listed->type};
            next += listed->size;
        }
        level.listing_end += (size_t)size;
    }
    qsort(level.next, (size_t)(level.end - level.next), sizeof *level.next, compare_names);
    walk->path[path_size] = '/';
    walk->levels[++walk->depth] = level;
    return true;
}

static bool take_child(struct walk *walk, struct level *level)
{
    struct child child = *level->next;
    size_t name_size = strlen(child.name), path_size = level->path_size + name_size;
    bool is_folder = child.type == DT_DIR;
    if (path_size >= LONGEST_PATH || !(is_folder || child.type == DT_REG))
        return false;
    /* O_NONBLOCK and O_NOCTTY: the name may be a FIFO's or a terminal's by now. */
    int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    int fd = openat(level->fd, child.name, is_folder ? flags | O_DIRECTORY : flags);
    if (fd < 0)
        return false;
    struct stat status;
    bool is_plain =
        fstat(fd, &status) == 0 && !is_avoided(walk, &status) &&
        (is_folder ? enter_folder(walk, fd, &status, path_size) : read_file(walk, fd, &status));
    if (!(is_plain && is_folder))
        close(fd);
    if (!is_plain)
        return false;
    level->next++;
    memcpy(walk->path + level->path_size, child.name, name_size);
    memcpy(walk->paths + walk->paths_size, walk->path, path_size);
    walk->paths_size += path_size;
    walk->paths[walk->paths_size++] = '\0';
    const struct attributes *attributes = &walk->attributes[walk->row_count];
    walk->attribute_count += attributes->count;
    walk->attribute_text_size += attributes->size;
    walk->details_left -= (Py_ssize_t)attributes->count;
    walk->text_left -= (Py_ssize_t)(path_size + catalog_bytes(attributes->count, attributes->size));
    walk->rows[walk->row_count++] = (struct row){
        is_folder ? FOLDER_ROW : FILE_ROW, 0, status.st_mode & 07777, status.st_mtim.tv_sec,
        status.st_mtim.tv_nsec, status.st_uid, status.st_gid, is_folder ? 0 : status.st_size};
    return true;
}

static void go(struct walk *walk)
{
    for (;;) {
        struct level *level = &walk->levels[walk->depth];
        if (level->next == level->end && walk->depth) {
            close(level->fd);
            walk->depth--;
        } else if (level->next == level->end || (Py_ssize_t)walk->row_count >= walk->rows_left ||
                   walk->details_left <= 0 || walk->text_left <= 0 || !take_child(walk, level)) {
            return;
        }
    }
}

/* Each child that is still to come, the next one last: its type's byte, its name, and a slash. */
static PyObject *remaining_children(const struct level *level)
{
    size_t size = 0;
    for (const struct child *child = level->next; child < level->end; child++)
        size += strlen(child->name) + 2;
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    char *out = bytes ? PyBytes_AsString(bytes) : NULL;
    for (const struct child *child = level->end; out && child-- > level->next;) {
        *out++ = child->type == DT_REG ? 'f' : child->type == DT_DIR ? 'd' : '?';
        out = stpcpy(out, child->name);
        *out++ = '/';
    }
    return bytes;
}

static bool same_attributes(const struct attributes *a, const struct attributes *b)
{
    return a->count == b->count && a->size == b->size && !memcmp(a->text, b->text, a->size) &&
           !memcmp(a->value_sizes, b->value_sizes, a->count * sizeof *a->value_sizes);
}

/* A tuple of (name, value). */
static PyObject *pairs_of(const struct attributes *attributes)
{
    PyObject *pairs = PyTuple_New((Py_ssize_t)attributes->count);
    const char *name = attributes->text;
    for (size_t i = 0; pairs && i < attributes->count; i++) {
        const char *value = name + strlen(name) + 1;
        PyObject *pair = Py_BuildValue("yy#", name, value, (Py_ssize_t)attributes->value_sizes[i]);
        if (!pair || PyTuple_SetItem(pairs, (Py_ssize_t)i, pair) < 0)
            Py_CLEAR(pairs);
        name = value + attributes->value_sizes[i];
    }
    return pairs;
}

/* The pairs of each row, or an empty list if no row has any. Equal neighbours share one tuple. */
static PyObject *attributes_of_rows(const struct walk *walk)
{
    size_t count = walk->attribute_count ? walk->row_count : 0;
    PyObject *rows = PyList_New((Py_ssize_t)count), *pairs = NULL;
    for (size_t row = 0; rows && row < count; row++) {
        const struct attributes *own = &walk->attributes[row];
        pairs = row && same_attributes(own, own - 1) ? Py_NewRef(pairs) : pairs_of(own);
        if (!pairs || PyList_SetItem(rows, (Py_ssize_t)row, pairs) < 0)
            Py_CLEAR(rows);
    }
    return rows;
}

static PyObject *result_of(const struct walk *walk)
{
    PyObject *levels = PyList_New((Py_ssize_t)walk->depth);
    for (size_t depth = 1; levels && depth <= walk->depth; depth++) {
        const struct level *level = &walk->levels[depth];
        size_t start = level[-1].path_size;
        PyObject *item = Py_BuildValue("iKy#N", level->fd, level->inode, walk->path + start,
                                       (Py_ssize_t)(level->path_size - start - 1),
                                       remaining_children(level));
        if (!item || PyList_SetItem(levels, (Py_ssize_t)depth - 1, item) < 0)
            Py_CLEAR(levels);
    }
    size_t attribute_text = catalog_bytes(walk->attribute_count, walk->attribute_text_size);
    return Py_BuildValue("ny#y#NN(nn)", (Py_ssize_t)(walk->levels[0].next - walk->children),
                         walk->paths, (Py_ssize_t)walk->paths_size, walk->rows,
                         (Py_ssize_t)(walk->row_count * sizeof *walk->rows), levels,
                         levels ? attributes_of_rows(walk) : NULL,
                         (Py_ssize_t)walk->attribute_count, (Py_ssize_t)attribute_text);
}

static bool take_names(struct walk *walk, PyObject *names, PyObject *not_files, PyObject *folders)
{
    struct level *top = &walk->levels[0];
    top->next = top->end = walk->children;
    top->listing_end = 0;
    for (Py_ssize_t i = 0; i < Py_MIN(PyTuple_Size(names), MAX_ENTRIES); i++, top->end++) {
        PyObject *name = PyTuple_GetItem(names, i);
        if (!PyArg_Parse(name, "y", &top->end->name))
            return false;
        bool is_file = PySet_Contains(not_files, name) == 0;
        top->end->type = is_file ? DT_REG : PySet_Contains(folders, name) > 0 ? DT_DIR : DT_UNKNOWN;
    }
    return !PyErr_Occurred();
}

PyObject *hz_read_entries(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct walk *walk = PyMem_Malloc(sizeof *walk);
    if (!walk)
        return PyErr_NoMemory();
    PyObject *names, *not_files, *folders, *result = NULL;
    const char *prefix;
    Py_buffer out;
    if (!PyArg_ParseTuple(args, "(iKyO!OO)(w*nnn)n(KK)p", &walk->levels[0].fd, &walk->device,
                          &prefix, &PyTuple_Type, &names, &not_files, &folders, &out,
                          &walk->rows_left, &walk->details_left, &walk->text_left, &walk->file_size,
                          &walk->avoided_inodes[0], &walk->avoided_inodes[1],
                          &walk->keeps_attributes)) {
        PyMem_Free(walk);
        return NULL;
    }
    walk->depth = walk->row_count = walk->paths_size = 0;
    walk->attribute_count = walk->attribute_text_size = 0;
    walk->rows_left = Py_MIN(walk->rows_left, MAX_ENTRIES);
    walk->out = out.buf;
    walk->room = out.len;
    /* Under a prefix that does not fit, take_child takes nothing. */
    walk->levels[0].path_size = strlen(prefix);
    memcpy(walk->path, prefix, Py_MIN(walk->levels[0].path_size, LONGEST_PATH));
    if (take_names(walk, names, not_files, folders)) {
        PyThreadState *thread = PyEval_SaveThread();
        go(walk);
        PyEval_RestoreThread(thread);
        result = result_of(walk);
    }
    while (!result && walk->depth)
        close(walk->levels[walk->depth--].fd);
    PyBuffer_Release(&out);
    PyMem_Free(walk);
    return result;
}
