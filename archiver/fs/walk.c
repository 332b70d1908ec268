/* Reads plain files, and goes into plain folders, in the archive's order and without the GIL.
 *
 * It stops at the first entry that is anything but ordinary, and hands the folders that it is in
 * over to sources/disk/scan.py, which handles every case and gives the same result without it. */
#include "batch.h"

#include <dirent.h>
#include <stdlib.h>

#define MAX_DEPTH 8 /* each folder on the way takes a descriptor */
/* Far below the format's limits on a path's size and depth, which Python enforces. */
#define LONGEST_PATH 2048
/* For the listings of all the folders on the way. Python lists a folder that does not fit. */
#define LISTING_BYTES (512 << 10)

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
    Py_ssize_t file_size, rows_left, text_left, room;
    char *out;

    size_t depth, row_count, paths_size;
    struct level levels[MAX_DEPTH + 1]; /* the first is the caller's folder */
    char path[LONGEST_PATH];
    struct row rows[MAX_ENTRIES];
    char paths[MAX_ENTRIES * LONGEST_PATH];
    /* No listed entry is shorter than its structure, so the children always fit. */
    struct child children[MAX_ENTRIES + LISTING_BYTES / sizeof(struct listed)];
    _Alignas(struct listed) char listings[LISTING_BYTES];
};

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool has_no_attributes(int fd)
{
    ssize_t size = flistxattr(fd, NULL, 0);
    return size == 0 || (size < 0 && errno == ENOTSUP);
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
        return has_no_attributes(fd);
    if (before->st_size >= walk->file_size)
        return false;
    /* Asking for one byte more shows up a file that is longer than it claims; st_size < room
     * leaves space for it. After a short or interrupted read, Python reads the file anew. */
    struct stat after;
    if (before->st_size >= walk->room || !has_no_attributes(fd) ||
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
    if (walk->depth == MAX_DEPTH || status->st_dev != walk->device || !has_no_attributes(fd))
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
    walk->text_left -= (Py_ssize_t)path_size;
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
                   walk->text_left <= 0 || !take_child(walk, level)) {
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
    return Py_BuildValue("ny#y#N", (Py_ssize_t)(walk->levels[0].next - walk->children), walk->paths,
                         (Py_ssize_t)walk->paths_size, walk->rows,
                         (Py_ssize_t)(walk->row_count * sizeof *walk->rows), levels);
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
    if (!PyArg_ParseTuple(args, "(iKyO!OO)w*nnn(KK)", &walk->levels[0].fd, &walk->device, &prefix,
                          &PyTuple_Type, &names, &not_files, &folders, &out, &walk->rows_left,
                          &walk->text_left, &walk->file_size, &walk->avoided_inodes[0],
                          &walk->avoided_inodes[1])) {
        PyMem_Free(walk);
        return NULL;
    }
    walk->depth = walk->row_count = walk->paths_size = 0;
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
