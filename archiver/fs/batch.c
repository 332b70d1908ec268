/* Makes the system calls for a run of plain entries in one call, with the GIL released.
 *
 * Both functions stop at the first entry that is anything but ordinary, and leave it to the
 * Python code, which handles every case and gives the same result without this module.
 */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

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
#define KEPT_FOLDERS 4
#define NO_REPLACE 1 /* RENAME_NOREPLACE, which older C libraries do not name */

struct metadata {
    int64_t mode, seconds, nanoseconds, uid, gid, size;
};

struct read_limits {
    Py_ssize_t file_size;
    unsigned long long avoided_inodes[2];
};

enum { NEW_FILE, REPLACE_FILE, MAKE_FOLDER, FINISH_FOLDER }; /* as in batches.py */

struct step {
    int action;
    const char *path;
    unsigned mode;
    long long seconds;
    long nanoseconds;
    Py_ssize_t start, end; /* of a file's bytes in the content */
};

/* A folder on the way to the cursor's path. Its own path ends there, after a slash. */
struct folder {
    int fd;
    size_t end;
};

struct cursor {
    const char *path;
    struct folder root, kept[KEPT_FOLDERS];
    size_t count;
};

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool is_plain(int fd, const struct stat *status, const struct read_limits *limits)
{
    if (!S_ISREG(status->st_mode) || status->st_nlink != 1 || status->st_size >= limits->file_size)
        return false;
    if (status->st_ino == limits->avoided_inodes[0] || status->st_ino == limits->avoided_inodes[1])
        return false;
    ssize_t attribute_bytes = flistxattr(fd, NULL, 0);
    return attribute_bytes == 0 || (attribute_bytes < 0 && errno == ENOTSUP);
}

static bool read_plain(int fd, char *out, Py_ssize_t room, const struct read_limits *limits,
                       struct metadata *metadata)
{
    struct stat before, after;
    if (fstat(fd, &before) != 0 || before.st_size >= room || !is_plain(fd, &before, limits))
        return false;
    /* Asking for one byte more shows up a file that is longer than it claims. */
    if (read(fd, out, (size_t)before.st_size + 1) != before.st_size || fstat(fd, &after) != 0)
        return false;
    *metadata = (struct metadata){before.st_mode & 07777, before.st_mtim.tv_sec,
                                  before.st_mtim.tv_nsec, before.st_uid,
                                  before.st_gid,          before.st_size};
    return before.st_size == after.st_size && same_time(before.st_mtim, after.st_mtim) &&
           same_time(before.st_ctim, after.st_ctim);
}

static PyObject *read_files(PyObject *Py_UNUSED(module), PyObject *args)
{
    int folder_fd;
    PyObject *name_tuple;
    Py_buffer out;
    struct read_limits limits;
    if (!PyArg_ParseTuple(args, "iO!w*n(KK)", &folder_fd, &PyTuple_Type, &name_tuple, &out,
                          &limits.file_size, &limits.avoided_inodes[0], &limits.avoided_inodes[1]))
        return NULL;

    const char *names[MAX_ENTRIES];
    Py_ssize_t count = Py_MIN(PyTuple_Size(name_tuple), MAX_ENTRIES);
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!PyArg_Parse(PyTuple_GetItem(name_tuple, i), "y", &names[i])) {
            PyBuffer_Release(&out);
            return NULL;
        }
    }

    struct metadata metadata[MAX_ENTRIES];
    Py_ssize_t done = 0, used = 0;
    PyThreadState *thread = PyEval_SaveThread();
    for (; done < count; done++) {
        int fd = openat(folder_fd, names[done],
                        O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
        if (fd < 0)
            break;
        char *next = (char *)out.buf + used;
        bool read = read_plain(fd, next, out.len - used, &limits, &metadata[done]);
        close(fd);
        if (!read)
            break;
        used += metadata[done].size;
    }
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&out);
    return PyBytes_FromStringAndSize((const char *)metadata, done * (Py_ssize_t)sizeof *metadata);
}

static void leave_folder(struct cursor *cursor) { close(cursor->kept[--cursor->count].fd); }

/* As folders.Cursor does, it goes one name at a time and never through a symlink. Returns the
 * folder that holds `path`, which the cursor owns, or -1. */
static int enter_parent(struct cursor *cursor, const char *path, const char **name)
{
    while (cursor->count && strncmp(path, cursor->path, cursor->kept[cursor->count - 1].end) != 0)
        leave_folder(cursor);
    cursor->path = path;
    struct folder here = cursor->count ? cursor->kept[cursor->count - 1] : cursor->root;
    for (size_t size; path[here.end + (size = strcspn(path + here.end, "/"))];) {
        char next[NAME_MAX + 1];
        errno = ENAMETOOLONG;
        if (size > NAME_MAX)
            return -1;
        memcpy(next, path + here.end, size);
        next[size] = '\0';
        here.fd = openat(here.fd, next, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        here.end += size + 1;
        if (here.fd < 0)
            return -1;
        if (cursor->count == KEPT_FOLDERS) {
            close(cursor->kept[0].fd);
            memmove(cursor->kept, cursor->kept + 1, --cursor->count * sizeof here);
        }
        cursor->kept[cursor->count++] = here;
    }
    *name = path + here.end;
    return here.fd;
}

/* Returns 0 or an errno, as do the functions below. To ask for the mode costs less than to set
 * it, and mostly it is right already. */
static int set_metadata(int fd, const struct step *step)
{
    struct stat status;
    bool has_mode = fstat(fd, &status) == 0 && (status.st_mode & 07777) == step->mode;
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT},
                                {.tv_sec = (time_t)step->seconds, .tv_nsec = step->nanoseconds}};
    return (has_mode || fchmod(fd, step->mode) == 0) && futimens(fd, times) == 0 ? 0 : errno;
}

static int fill(int fd, const char *content, const struct step *step)
{
    for (Py_ssize_t done = step->start; done < step->end;) {
        ssize_t written = write(fd, content + done, (size_t)(step->end - done));
        if (written <= 0)
            return written < 0 ? errno : EIO;
        done += written;
    }
    return set_metadata(fd, step);
}

static int write_file(int folder_fd, const char *name, const char *temporary, const char *content,
                      const struct step *step)
{
    int fd = openat(folder_fd, temporary, O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC,
                    step->mode);
    if (fd < 0)
        return errno;
    int error = fill(fd, content, step);
    if (close(fd) != 0 && !error)
        error = errno;
    int flags = step->action == REPLACE_FILE ? 0 : NO_REPLACE;
    if (!error && syscall(SYS_renameat2, folder_fd, temporary, folder_fd, name, flags))
        error = errno;
    return error;
}

static int finish_folder(int parent_fd, const char *name, const struct step *step)
{
    int fd = openat(parent_fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return errno;
    int error = set_metadata(fd, step);
    close(fd);
    return error;
}

static int take_step(struct cursor *cursor, const char *temporary, const char *content,
                     const struct step *step)
{
    const char *name;
    int folder_fd = enter_parent(cursor, step->path, &name);
    if (folder_fd < 0)
        return errno;
    if (step->action == MAKE_FOLDER)
        return mkdirat(folder_fd, name, step->mode) == 0 ? 0 : errno;
    if (step->action == FINISH_FOLDER)
        return finish_folder(folder_fd, name, step);
    return write_file(folder_fd, name, temporary, content, step);
}

static bool parse_step(PyObject *item, Py_ssize_t content_size, struct step *step)
{
    if (!PyArg_ParseTuple(item, "iyILlnn", &step->action, &step->path, &step->mode, &step->seconds,
                          &step->nanoseconds, &step->start, &step->end))
        return false;
    if (0 <= step->start && step->start <= step->end && step->end <= content_size)
        return true;
    PyErr_SetString(PyExc_ValueError, "a file lies outside the content");
    return false;
}

static PyObject *take_steps(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct cursor cursor = {0};
    const char *temporary;
    PyObject *step_tuple;
    Py_buffer content;
    if (!PyArg_ParseTuple(args, "iyO!y*", &cursor.root.fd, &temporary, &PyTuple_Type, &step_tuple,
                          &content))
        return NULL;

    struct step steps[MAX_ENTRIES];
    Py_ssize_t count = Py_MIN(PyTuple_Size(step_tuple), MAX_ENTRIES);
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!parse_step(PyTuple_GetItem(step_tuple, i), content.len, &steps[i])) {
            PyBuffer_Release(&content);
            return NULL;
        }
    }

    Py_ssize_t done = 0;
    int error = 0;
    PyThreadState *thread = PyEval_SaveThread();
    while (done < count && !(error = take_step(&cursor, temporary, content.buf, &steps[done])))
        done++;
    while (cursor.count)
        leave_folder(&cursor);
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&content);
    return Py_BuildValue("ni", done, error);
}

/* Python's own rename takes no flags. */
static PyObject *rename_with(PyObject *Py_UNUSED(module), PyObject *args)
{
    int folder_fd, flags;
    const char *old_name, *new_name;
    if (!PyArg_ParseTuple(args, "iyyi", &folder_fd, &old_name, &new_name, &flags))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    long result = syscall(SYS_renameat2, folder_fd, old_name, folder_fd, new_name, flags);
    PyEval_RestoreThread(thread); /* it keeps errno */
    return result ? PyErr_SetFromErrno(PyExc_OSError) : Py_BuildValue("");
}

static PyMethodDef methods[] = {
    {"rename_with", rename_with, METH_VARARGS, NULL},
    {"read_files", read_files, METH_VARARGS, NULL},
    {"take_steps", take_steps, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "_batch",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__batch(void)
{
    return PyModule_Create(&definition);
}
