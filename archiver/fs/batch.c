/* Reads or writes a run of plain files in one call, with the GIL released.
 *
 * Both functions stop at the first file that is anything but ordinary, and leave it to the
 * Python code, which handles every case and gives the same result without this module.
 */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Few enough that a call returns well within a second, so that Ctrl-C is heard. */
#define MAX_FILES 256
#define NO_REPLACE 1 /* RENAME_NOREPLACE, which older C libraries do not name */

struct metadata {
    int64_t mode, seconds, nanoseconds, uid, gid, size;
};

struct read_limits {
    Py_ssize_t file_size;
    unsigned long long avoided_inodes[2];
};

struct new_file {
    const char *name;
    Py_ssize_t start, size;
    int mode;
    long long seconds;
    long nanoseconds;
    int may_replace;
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

    const char *names[MAX_FILES];
    Py_ssize_t count = Py_MIN(PyTuple_Size(name_tuple), MAX_FILES);
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!PyArg_Parse(PyTuple_GetItem(name_tuple, i), "y", &names[i])) {
            PyBuffer_Release(&out);
            return NULL;
        }
    }

    struct metadata metadata[MAX_FILES];
    Py_ssize_t done = 0, used = 0;
    PyThreadState *thread = PyEval_SaveThread();
    for (; done < count; done++) {
        int fd = openat(folder_fd, names[done],
                        O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
        if (fd < 0)
            break;
        bool read = read_plain(fd, (char *)out.buf + used, out.len - used, &limits, &metadata[done]);
        close(fd);
        if (!read)
            break;
        used += metadata[done].size;
    }
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&out);
    return PyBytes_FromStringAndSize((const char *)metadata, done * (Py_ssize_t)sizeof *metadata);
}

/* Returns 0 or an errno, as do the functions below. */
static int fill(int fd, const char *content, const struct new_file *file)
{
    for (Py_ssize_t done = 0; done < file->size;) {
        ssize_t written = write(fd, content + file->start + done, (size_t)(file->size - done));
        if (written <= 0)
            return written < 0 ? errno : EIO;
        done += written;
    }
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT},
                                {.tv_sec = (time_t)file->seconds, .tv_nsec = file->nanoseconds}};
    return fchmod(fd, (mode_t)file->mode) == 0 && futimens(fd, times) == 0 ? 0 : errno;
}

static int write_file(int folder_fd, const char *temporary, const char *content,
                      const struct new_file *file)
{
    int fd = openat(folder_fd, temporary, O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return errno;
    int error = fill(fd, content, file);
    if (close(fd) != 0 && !error)
        error = errno;
    int flags = file->may_replace ? 0 : NO_REPLACE;
    if (!error && syscall(SYS_renameat2, folder_fd, temporary, folder_fd, file->name, flags))
        error = errno;
    return error;
}

static bool parse_new_file(PyObject *item, Py_ssize_t content_size, struct new_file *file)
{
    if (!PyArg_ParseTuple(item, "ynniLlp", &file->name, &file->start, &file->size, &file->mode,
                          &file->seconds, &file->nanoseconds, &file->may_replace))
        return false;
    if (file->start >= 0 && file->size >= 0 && file->size <= content_size - file->start)
        return true;
    PyErr_SetString(PyExc_ValueError, "a file lies outside the content");
    return false;
}

static PyObject *write_files(PyObject *Py_UNUSED(module), PyObject *args)
{
    int folder_fd;
    const char *temporary;
    PyObject *file_tuple;
    Py_buffer content;
    if (!PyArg_ParseTuple(args, "iyO!y*", &folder_fd, &temporary, &PyTuple_Type, &file_tuple,
                          &content))
        return NULL;

    struct new_file files[MAX_FILES];
    Py_ssize_t count = Py_MIN(PyTuple_Size(file_tuple), MAX_FILES);
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!parse_new_file(PyTuple_GetItem(file_tuple, i), content.len, &files[i])) {
            PyBuffer_Release(&content);
            return NULL;
        }
    }

    Py_ssize_t done = 0;
    int error = 0;
    PyThreadState *thread = PyEval_SaveThread();
    while (done < count && !(error = write_file(folder_fd, temporary, content.buf, &files[done])))
        done++;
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
    {"write_files", write_files, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "_batch",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__batch(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntMacro(module, MAX_FILES) != 0)
        Py_CLEAR(module);
    return module;
}
