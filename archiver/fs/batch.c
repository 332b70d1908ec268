/* Makes the system calls that restore a run of plain entries in one call, with the GIL released.
 *
 * It stops at the first entry that is anything but ordinary, and leaves it to the Python code,
 * which handles every case and gives the same result without this module. */
#include "batch.h"

#define KEPT_FOLDERS 4  /* with a file, within _WORKER_FDS of unpack.py */
#define NO_REPLACE 1    /* RENAME_NOREPLACE, which older C libraries do not name */

/* As in unpacking/metadata.py: the times that every file system holds, and the coarsest step. */
#define FIRST_SAFE_SECOND 315619200
#define LAST_SAFE_SECOND INT32_MAX
#define COARSEST_SECONDS 2

/* Network and FUSE file systems let a signal interrupt any call. The attempts are counted, as
 * Python's handlers cannot run before we return. Never for close, which frees the descriptor
 * even when it fails. */
#define MAX_ATTEMPTS 16
#define RETRY(result, call)                                  \
    for (int attempt = 0; attempt < MAX_ATTEMPTS; attempt++) \
        if (((result) = (call)) >= 0 || errno != EINTR)      \
            break

enum { NEW_FILE, REPLACE_FILE, MAKE_FOLDER, FINISH_FOLDER, HARD_LINK }; /* as in batches.py */

#define NO_OWNER (-1) /* as in batches.py */

struct step {
    int action;
    const char *path; /* has passed names.is_safe: no component is empty, "." or ".." */
    unsigned mode;    /* without an owner, batches.py has taken out the setuid and setgid bits */
    long long seconds;
    long nanoseconds;
    Py_ssize_t start, end; /* of a file's bytes in the content */
    long long uid, gid;
    /* For each attribute a name, a zero byte, a native uint32_t, and a value of that size. */
    const char *attributes;
    Py_ssize_t attributes_size;
    const char *original; /* the safe path of what a hard link leads to */
};

/* A folder on the way to the cursor's path. Its own path ends there, after a slash. */
struct folder {
    int fd;
    size_t end;
};

/* `kept` holds the innermost folders on the way to `path`, outermost first. The root is the
 * caller's, and is never closed. */
struct cursor {
    const char *path;
    struct folder root, kept[KEPT_FOLDERS];
    size_t count;
};

/* What the steps of one call share. */
struct run {
    struct cursor cursor, original_cursor;
    /* One name serves all the files: each is renamed before the next, and a failure ends the call,
     * whereupon batches.py removes what is left. Every caller draws a random name of its own. */
    const char *temporary;
    const char *content;
    long long proven_seconds;
};

static void leave_folder(struct cursor *cursor) { close(cursor->kept[--cursor->count].fd); }

/* As folders.Cursor does, it goes one name at a time and never through a symlink. Returns the
 * folder that holds `path`, which the cursor owns, or -1. */
static int enter_parent(struct cursor *cursor, const char *path, const char **name)
{
    /* `end` takes in the slash, so "ab/" does not pass for "a/". Once no folder is kept, the way
     * starts again at the root, whose `end` is 0. */
    while (cursor->count && strncmp(path, cursor->path, cursor->kept[cursor->count - 1].end) != 0)
        leave_folder(cursor);
    cursor->path = path;
    struct folder here = cursor->count ? cursor->kept[cursor->count - 1] : cursor->root;
    for (const char *slash; (slash = strchr(path + here.end, '/'));) {
        char next[NAME_MAX + 1];
        size_t size = (size_t)(slash - path) - here.end;
        if (size > NAME_MAX) {
            errno = ENAMETOOLONG;
            return -1;
        }
        memcpy(next, path + here.end, size);
        next[size] = '\0';
        /* O_PATH with O_NOFOLLOW would open a symlink itself; O_DIRECTORY refuses it. */
        int fd;
        RETRY(fd, openat(here.fd, next, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
        if (fd < 0)
            return -1;
        here = (struct folder){fd, here.end + size + 1};
        if (cursor->count == KEPT_FOLDERS) {
            close(cursor->kept[0].fd);
            memmove(cursor->kept, cursor->kept + 1, --cursor->count * sizeof here);
        }
        cursor->kept[cursor->count++] = here;
    }
    *name = path + here.end;
    return here.fd;
}

/* A file system clamps a time that it cannot hold, and reports success. To look costs a call, so
 * it is done only for unusual years, and not again for the second that was last `proven`. */
static bool has_kept_time(int fd, long long seconds, long long *proven)
{
    if ((FIRST_SAFE_SECOND <= seconds && seconds <= LAST_SAFE_SECOND) || seconds == *proven)
        return true;
    struct stat status;
    /* Unsigned, so that nothing overflows, and a later time is a huge difference too. */
    if (fstat(fd, &status) != 0 ||
        (uint64_t)seconds - (uint64_t)status.st_mtim.tv_sec >= COARSEST_SECONDS)
        return false;
    *proven = seconds;
    return true;
}

/* This and the next two leave the cause of a failure in errno. */
static bool remove_acl(int fd, const char *name)
{
    int result;
    RETRY(result, fremovexattr(fd, name));
    return result == 0 || errno == ENODATA || errno == ENOTSUP;
}

/* An entry that gets its stored owner keeps no ACL that it has from the destination. */
static bool set_owner(int fd, const struct step *step, bool is_folder)
{
    /* To chown, the highest number means "leave it": setuid would then be for whoever unpacks. */
    if ((uint64_t)step->uid >= UINT32_MAX || (uint64_t)step->gid >= UINT32_MAX) {
        errno = EINVAL;
        return false;
    }
    int result;
    RETRY(result, fchown(fd, (uid_t)step->uid, (gid_t)step->gid));
    return result == 0 && remove_acl(fd, "system.posix_acl_access") &&
           (!is_folder || remove_acl(fd, "system.posix_acl_default"));
}

static bool set_attributes(int fd, const struct step *step)
{
    const char *name = step->attributes, *end = name + step->attributes_size;
    while (name < end) {
        uint32_t size;
        size_t left = (size_t)(end - name), head_size = strnlen(name, left) + 1 + sizeof size;
        errno = EINVAL; /* should it be cut short */
        if (head_size > left)
            return false;
        const char *value = name + head_size;
        memcpy(&size, value - sizeof size, sizeof size);
        if (size > left - head_size)
            return false;
        int result;
        RETRY(result, fsetxattr(fd, name, value, size, 0));
        if (result != 0)
            return false;
        name = value + size;
    }
    return true;
}

/* Another owner's quota, or attributes that do not fit, cost only the entry, and must not pass for
 * a full disk. The Python code meets them again, and tells. */
static bool lacks_room(int error)
{
    return error == ENOSPC || error == EDQUOT || error == E2BIG || error == ERANGE;
}

static bool is_plain(const struct step *step)
{
    return step->uid == NO_OWNER && !step->attributes_size;
}

/* Returns 0 or an errno, as do the functions below. Owner, attributes and mode go in the order of
 * MetadataWriter.apply, for its reasons. The time goes first, so that a folder whose year is
 * refused is still open to the Python code. */
static int set_metadata(int fd, const struct step *step, struct run *run)
{
    struct stat status;
    int result;
    RETRY(result, fstat(fd, &status));
    if (result != 0)
        return errno;
    /* Not UTIME_OMIT for the access time: libfuse 2 would then set neither. */
    struct timespec times[2] = {status.st_atim,
                                {.tv_sec = (time_t)step->seconds, .tv_nsec = step->nanoseconds}};
    RETRY(result, futimens(fd, times));
    if (result != 0)
        return errno;
    if (!has_kept_time(fd, step->seconds, &run->proven_seconds))
        return EOVERFLOW;

    bool has_owner = step->uid != NO_OWNER, is_folder = S_ISDIR(status.st_mode);
    if ((has_owner && !set_owner(fd, step, is_folder)) || !set_attributes(fd, step))
        return lacks_room(errno) ? ENOTSUP : errno;
    /* A folder keeps the setgid bit that it has from a shared folder above it. */
    unsigned mode = step->mode | (is_folder && !has_owner ? status.st_mode & S_ISGID : 0);
    /* To ask for the mode costs less than to set it, and mostly it is right already. */
    if (is_plain(step) && (status.st_mode & 07777) == mode)
        return 0;
    RETRY(result, fchmod(fd, mode));
    return result == 0 ? 0 : errno;
}

/* parse_step has checked that the step's bytes lie within the content. */
static int fill(int fd, const struct step *step, struct run *run)
{
    for (Py_ssize_t done = step->start; done < step->end;) {
        ssize_t written;
        RETRY(written, write(fd, run->content + done, (size_t)(step->end - done)));
        if (written <= 0)
            return written < 0 ? errno : EIO;
        done += written;
    }
    return set_metadata(fd, step, run);
}

/* A plain file has its final mode from the start, which shows nobody more than the finished file
 * will. Any other is private until its owner and its ACL are the right ones. */
static int write_file(int folder_fd, const char *name, const struct step *step, struct run *run)
{
    int fd;
    RETRY(fd, openat(folder_fd, run->temporary,
                     O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC,
                     is_plain(step) ? step->mode : 0600));
    if (fd < 0)
        return errno;
    int error = fill(fd, step, run);
    if (close(fd) != 0 && !error) /* a network file system reports failed writes only now */
        error = errno;
    if (error)
        return error;
    /* The planner asks for REPLACE_FILE only under --force, and for a name spelt just so. */
    int flags = step->action == REPLACE_FILE ? 0 : NO_REPLACE;
    long result;
    RETRY(result, syscall(SYS_renameat2, folder_fd, run->temporary, folder_fd, name, flags));
    return result == 0 ? 0 : errno;
}

/* The folder can be opened for reading because it is still private, or was opened up by
 * Destination.make_folder; and its parent because WaitingFolders sends the innermost first. */
static int finish_folder(int parent_fd, const char *name, const struct step *step, struct run *run)
{
    int fd;
    RETRY(fd, openat(parent_fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    if (fd < 0)
        return errno;
    int error = set_metadata(fd, step, run);
    close(fd);
    return error;
}

/* A link is whole at once and refuses a name that is taken, so it needs no temporary one. */
static int make_link(int folder_fd, const char *name, const struct step *step, struct run *run)
{
    const char *original_name;
    int result, original_fd = enter_parent(&run->original_cursor, step->original, &original_name);
    if (original_fd < 0)
        return errno;
    RETRY(result, linkat(original_fd, original_name, folder_fd, name, 0));
    return result == 0 ? 0 : errno;
}

static int take_step(const struct step *step, struct run *run)
{
    const char *name;
    int folder_fd = enter_parent(&run->cursor, step->path, &name);
    if (folder_fd < 0)
        return errno;
    if (step->action == FINISH_FOLDER)
        return finish_folder(folder_fd, name, step, run);
    if (step->action == HARD_LINK)
        return make_link(folder_fd, name, step, run);
    if (step->action != MAKE_FOLDER)
        return write_file(folder_fd, name, step, run);
    int result;
    RETRY(result, mkdirat(folder_fd, name, step->mode));
    return result == 0 ? 0 : errno;
}

static bool parse_step(PyObject *item, Py_ssize_t content_size, struct step *step)
{
    *step = (struct step){.uid = NO_OWNER, .attributes = "", .original = ""};
    if (!PyArg_ParseTuple(item, "iyILlnn|LLy#y", &step->action, &step->path, &step->mode,
                          &step->seconds, &step->nanoseconds, &step->start, &step->end, &step->uid,
                          &step->gid, &step->attributes, &step->attributes_size, &step->original))
        return false;
    if (0 <= step->start && step->start <= step->end && step->end <= content_size)
        return true;
    PyErr_SetString(PyExc_ValueError, "a file lies outside the content");
    return false;
}

static PyObject *take_steps(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct run run = {.proven_seconds = FIRST_SAFE_SECOND};
    PyObject *step_tuple;
    Py_buffer content;
    if (!PyArg_ParseTuple(args, "iyO!y*", &run.cursor.root.fd, &run.temporary, &PyTuple_Type,
                          &step_tuple, &content))
        return NULL;
    run.content = content.buf;
    run.original_cursor.root = run.cursor.root;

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
    while (done < count && !(error = take_step(&steps[done], &run)))
        done++;
    while (run.cursor.count)
        leave_folder(&run.cursor);
    while (run.original_cursor.count)
        leave_folder(&run.original_cursor);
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
    long result;
    RETRY(result, syscall(SYS_renameat2, folder_fd, old_name, folder_fd, new_name, flags));
    PyEval_RestoreThread(thread); /* it keeps errno */
    /* Not Py_RETURN_NONE: from the headers of 3.12 on, it takes no reference, which 3.11 needs. */
    return result ? PyErr_SetFromErrno(PyExc_OSError) : Py_BuildValue("");
}

static PyMethodDef methods[] = {
    {"rename_with", rename_with, METH_VARARGS, NULL},
    {"read_entries", hz_read_entries, METH_VARARGS, NULL},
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
