/* The fast path of unpacking: takes a batch of steps in one call, with the GIL released.
 *
 * It stops at the first step that fails or that it does not know. unpacking/python_steps.py takes
 * that one: it handles every case, and gives the same result without this module. */
#include "batch.h"

#include <stdio.h>
#include <time.h>

#define KEPT_FOLDERS 4  /* with a file, within _WORKER_FDS of restorer.py */
#define PRIVATE_FOLDER 0700 /* as in folders.py */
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

/* As in unpacking/steps.py, which describes them and the fields of a step. */
enum { WRITE_FILE, REPLACE_FILE, MAKE_FOLDER, FINISH_FOLDER, MAKE_SYMLINK, MAKE_HARD_LINK };
#define NO_OWNER (-1)

struct attribute {
    const char *name, *value;
    Py_ssize_t size;
};

struct step {
    int action;
    const char *path, *target;
    unsigned mode;
    long long seconds, uid, gid;
    long nanoseconds;
    Py_ssize_t start, end, attribute_count;
    struct attribute *attributes; /* owned */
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
    /* A mode that a new file in this folder has kept, whatever the umask and the ACL; or -1. */
    int proven_mode;
};

/* What the steps of one call share. */
struct batch {
    struct cursor cursor, target_cursor;
    /* One name serves all the files, since each is renamed or removed before the next. Every
     * caller draws a random name of its own. */
    const char *temporary;
    const char *content;
    struct timespec now;
    long long proven_seconds;
    bool lacks_no_replace; /* the file system has refused that flag, as NFS does */
};

static int error_of(long result) { return result < 0 ? errno : 0; }

static void leave_folder(struct cursor *cursor)
{
    close(cursor->kept[--cursor->count].fd);
    cursor->proven_mode = -1;
}

/* With `create`, a missing folder is one that a path implies, and gets the default mode. */
static int open_folder(int parent_fd, const char *name, bool create)
{
    /* O_PATH with O_NOFOLLOW would open a symlink itself; O_DIRECTORY refuses it. */
    int result;
    RETRY(result, openat(parent_fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    if (result >= 0 || errno != ENOENT || !create)
        return result;
    RETRY(result, mkdirat(parent_fd, name, 0777));
    return result < 0 && errno != EEXIST ? -1 : open_folder(parent_fd, name, false);
}

/* As folders.Cursor does, it goes one name at a time and never through a symlink. Returns the
 * folder that holds `path`, which the cursor owns, or -1. */
static int enter_parent(struct cursor *cursor, const char *path, bool create, const char **name)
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
        int fd = open_folder(here.fd, next, create);
        if (fd < 0)
            return -1;
        here = (struct folder){fd, here.end + size + 1};
        if (cursor->count == KEPT_FOLDERS) {
            close(cursor->kept[0].fd);
            memmove(cursor->kept, cursor->kept + 1, --cursor->count * sizeof here);
        }
        cursor->kept[cursor->count++] = here;
        cursor->proven_mode = -1;
    }
    *name = path + here.end;
    return here.fd;
}

static bool is_safe_time(long long seconds)
{
    return FIRST_SAFE_SECOND <= seconds && seconds <= LAST_SAFE_SECOND;
}

/* A file system clamps a time that it cannot hold, and reports success. To look costs a call, so
 * it is done only for unusual years, and not again for the second that was last `proven`. */
static bool has_kept_time(int fd, long long seconds, long long *proven)
{
    if (is_safe_time(seconds) || seconds == *proven)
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
    int result = 0;
    for (Py_ssize_t i = 0; i < step->attribute_count && result == 0; i++) {
        const struct attribute *one = &step->attributes[i];
        RETRY(result, fsetxattr(fd, one->name, one->value, (size_t)one->size, 0));
    }
    return result == 0;
}

/* Another owner's quota, or attributes that do not fit, cost only the entry, and must not pass for
 * a full disk. The Python code meets them again, and tells. */
static bool lacks_room(int error)
{
    return error == ENOSPC || error == EDQUOT || error == E2BIG || error == ERANGE;
}

static bool is_plain(const struct step *step)
{
    return step->uid == NO_OWNER && !step->attribute_count;
}

/* Returns 0 or an errno, as do the functions below. Owner, attributes and mode go in the order of
 * MetadataWriter.apply, for its reasons. The time goes first, so that a folder whose year is
 * refused is still open to the Python code. */
static int set_metadata(int fd, const struct step *step, struct batch *batch)
{
    /* Not UTIME_OMIT for the access time: libfuse 2 would then set neither. */
    struct timespec times[2] = {batch->now, {(time_t)step->seconds, step->nanoseconds}};
    int result;
    RETRY(result, futimens(fd, times));
    if (result != 0)
        return errno;
    if (!has_kept_time(fd, step->seconds, &batch->proven_seconds))
        return EOVERFLOW;

    bool has_owner = step->uid != NO_OWNER, is_folder = step->action == FINISH_FOLDER;
    if ((has_owner && !set_owner(fd, step, is_folder)) || !set_attributes(fd, step))
        return lacks_room(errno) ? ENOTSUP : errno;
    /* A plain file was created with its mode, and mostly has it already. */
    bool may_have_mode = !is_folder && is_plain(step);
    if (may_have_mode && (int)step->mode == batch->cursor.proven_mode)
        return 0;
    struct stat status = {.st_mode = 0};
    if (may_have_mode || (is_folder && !has_owner))
        RETRY(result, fstat(fd, &status));
    if (result != 0)
        return errno;
    if (may_have_mode && (status.st_mode & 07777) == step->mode) {
        batch->cursor.proven_mode = (int)step->mode;
        return 0;
    }
    /* A folder keeps the setgid bit that it has from a shared folder above it. */
    RETRY(result, fchmod(fd, step->mode | (is_folder ? status.st_mode & S_ISGID : 0)));
    return error_of(result);
}

/* parse_step has checked that the step's bytes lie within the content. */
static int fill(int fd, const struct step *step, struct batch *batch)
{
    for (Py_ssize_t done = step->start; done < step->end;) {
        ssize_t written;
        RETRY(written, write(fd, batch->content + done, (size_t)(step->end - done)));
        if (written <= 0)
            return written < 0 ? errno : EIO;
        done += written;
    }
    return set_metadata(fd, step, batch);
}

static bool is_unsupported(int error)
{
    return error == EINVAL || error == ENOSYS || error == ENOTSUP || error == EPERM;
}

/* Moves the temporary name to one that must be free, in the three ways of atomic.Pending. */
static int rename_to_free_name(int folder_fd, const char *name, struct batch *batch)
{
    const char *old_name = batch->temporary;
    long result;
    if (!batch->lacks_no_replace) {
        RETRY(result, syscall(SYS_renameat2, folder_fd, old_name, folder_fd, name, NO_REPLACE));
        if (!is_unsupported(error_of(result)))
            return error_of(result);
        batch->lacks_no_replace = true;
    }
    /* Unlike rename, link refuses a name that is taken. */
    RETRY(result, linkat(folder_fd, old_name, folder_fd, name, 0));
    if (result == 0) {
        RETRY(result, unlinkat(folder_fd, old_name, 0));
    } else if (is_unsupported(errno)) {
        struct stat status;
        RETRY(result, fstatat(folder_fd, name, &status, AT_SYMLINK_NOFOLLOW));
        if (result == 0 || errno != ENOENT)
            return result == 0 ? EEXIST : errno;
        RETRY(result, renameat(folder_fd, old_name, folder_fd, name));
    }
    return error_of(result);
}

/* Gives the temporary file its final name, or removes it if there is an `error`. A failure to
 * remove it counts for more than the step's own, after which the work may well go on. */
static int publish(int folder_fd, const char *name, int action, int error, struct batch *batch)
{
    int result;
    if (!error && action == REPLACE_FILE) { /* only under --force, for an exact name */
        RETRY(result, renameat(folder_fd, batch->temporary, folder_fd, name));
        error = error_of(result);
    } else if (!error) {
        error = rename_to_free_name(folder_fd, name, batch);
    }
    if (!error)
        return 0;
    RETRY(result, unlinkat(folder_fd, batch->temporary, 0));
    if (result == 0 || errno == ENOENT)
        return error;
    error = errno;
    unlinkat(folder_fd, batch->temporary, 0); /* one more try, so as to leave nothing behind */
    return error;
}

/* A plain file has its final mode from the start, which shows nobody more than the finished file
 * will. Any other is private until its owner and its ACL are the right ones. */
static int write_file(int folder_fd, const char *name, const struct step *step, struct batch *batch)
{
    int fd;
    RETRY(fd, openat(folder_fd, batch->temporary,
                     O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC,
                     is_plain(step) ? step->mode : 0600));
    if (fd < 0)
        return errno;
    int error = fill(fd, step, batch);
    if (close(fd) != 0 && !error) /* a network file system reports failed writes only now */
        error = errno;
    return publish(folder_fd, name, step->action, error, batch);
}

/* A symlink cannot be opened, so all but the most ordinary metadata is left to Python. */
static int make_symlink(int folder_fd, const char *name, const struct step *step,
                        struct batch *batch)
{
    if (!is_plain(step) || !is_safe_time(step->seconds))
        return ENOTSUP;
    int result;
    RETRY(result, symlinkat(step->target, folder_fd, batch->temporary));
    if (result != 0)
        return errno;
    struct timespec times[2] = {batch->now, {(time_t)step->seconds, step->nanoseconds}};
    RETRY(result, utimensat(folder_fd, batch->temporary, times, AT_SYMLINK_NOFOLLOW));
    return publish(folder_fd, name, step->action, error_of(result), batch);
}

/* The folder can be opened for reading because it is still private, or was opened up by
 * Destination.make_folder; and its parent because WaitingFolders sends the innermost first. */
static int finish_folder(int parent_fd, const char *name, const struct step *step,
                         struct batch *batch)
{
    int fd;
    RETRY(fd, openat(parent_fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    if (fd < 0)
        return errno;
    int error = set_metadata(fd, step, batch);
    close(fd);
    return error;
}

/* A link is whole at once and refuses a name that is taken, so it needs no temporary one. */
static int make_link(int folder_fd, const char *name, const struct step *step, struct batch *batch)
{
    const char *target_name;
    int result, target_fd = enter_parent(&batch->target_cursor, step->target, false, &target_name);
    if (target_fd < 0)
        return errno;
    RETRY(result, linkat(target_fd, target_name, folder_fd, name, 0));
    return error_of(result);
}

static int take_step(const struct step *step, struct batch *batch)
{
    if (step->action > MAKE_HARD_LINK)
        return ENOTSUP;
    const char *name;
    int result, fd = enter_parent(&batch->cursor, step->path, step->action != FINISH_FOLDER, &name);
    if (fd < 0)
        return errno;
    switch (step->action) {
    case MAKE_FOLDER:
        RETRY(result, mkdirat(fd, name, PRIVATE_FOLDER));
        return error_of(result);
    case FINISH_FOLDER:
        return finish_folder(fd, name, step, batch);
    case MAKE_SYMLINK:
        return make_symlink(fd, name, step, batch);
    case MAKE_HARD_LINK:
        return make_link(fd, name, step, batch);
    default:
        return write_file(fd, name, step, batch);
    }
}

/* The caller frees `step->attributes`, also after a failure. */
static bool parse_step(PyObject *item, Py_ssize_t content_size, struct step *step)
{
    PyObject *row, *attributes, *details;
    step->attributes = NULL;
    if (!PyArg_ParseTuple(item, "iyOILlnnLLO!yO", &step->action, &step->path, &row, &step->mode,
                          &step->seconds, &step->nanoseconds, &step->start, &step->end, &step->uid,
                          &step->gid, &PyTuple_Type, &attributes, &step->target, &details))
        return false;
    /* An empty file needs no content, and there may be none. */
    bool reads_content = step->action <= REPLACE_FILE && step->start != step->end;
    if (reads_content && (step->start < 0 || step->start > step->end || step->end > content_size))
        return PyErr_SetString(PyExc_ValueError, "a file lies outside the content"), false;
    step->attribute_count = PyTuple_Size(attributes);
    if (step->attribute_count &&
        !(step->attributes = PyMem_Calloc((size_t)step->attribute_count, sizeof *step->attributes)))
        return PyErr_NoMemory(), false;
    for (Py_ssize_t i = 0; i < step->attribute_count; i++) {
        struct attribute *one = &step->attributes[i];
        PyObject *pair = PyTuple_GetItem(attributes, i);
        if (!PyArg_ParseTuple(pair, "yy#", &one->name, &one->value, &one->size))
            return false;
    }
    return true;
}

static PyObject *take_steps(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct batch batch = {.proven_seconds = FIRST_SAFE_SECOND, .cursor.proven_mode = -1};
    PyObject *step_tuple;
    Py_buffer content, count;
    if (!PyArg_ParseTuple(args, "iyO!y*w*", &batch.cursor.root.fd, &batch.temporary, &PyTuple_Type,
                          &step_tuple, &content, &count))
        return NULL;
    batch.content = content.buf;
    batch.target_cursor.root = batch.cursor.root;
    clock_gettime(CLOCK_REALTIME, &batch.now);

    struct step steps[MAX_ENTRIES];
    int64_t parsed = 0, taken = 0;
    int error = 0;
    bool is_valid = true;
    for (; is_valid && parsed < Py_MIN(PyTuple_Size(step_tuple), MAX_ENTRIES); parsed++)
        is_valid = parse_step(PyTuple_GetItem(step_tuple, parsed), content.len, &steps[parsed]);

    PyThreadState *thread = PyEval_SaveThread();
    while (is_valid && taken < parsed && !(error = take_step(&steps[taken], &batch)))
        taken++;
    while (batch.cursor.count)
        leave_folder(&batch.cursor);
    while (batch.target_cursor.count)
        leave_folder(&batch.target_cursor);
    PyEval_RestoreThread(thread);

    memcpy(count.buf, &taken, Py_MIN(sizeof taken, (size_t)count.len));
    while (parsed)
        PyMem_Free(steps[--parsed].attributes);
    PyBuffer_Release(&content);
    PyBuffer_Release(&count);
    return is_valid ? PyLong_FromLong(error) : NULL;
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
