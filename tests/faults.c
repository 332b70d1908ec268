/* Loaded with LD_PRELOAD, this makes chosen file calls of the C library fail. It catches Python's
 * calls and those of hz's own C alike. tests/faults.py drives it.
 *
 * Every call here takes only integers and pointers, so one signature forwards them all. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>

static char chosen[1024]; /* names, each between spaces */
static long first_failure;
static int error_number, is_lasting;
static atomic_long calls;
static const char *failed_call;

/* Fails the `nth` of the named calls from now on; if `lasting`, every later one too. */
void arm(const char *names, long nth, int error, int lasting)
{
    strncpy(chosen, names, sizeof chosen - 1);
    first_failure = nth, error_number = error, is_lasting = lasting;
    calls = 0, failed_call = NULL;
}

/* Returns the name of the first call that failed, if any did. */
const char *disarm(void)
{
    chosen[0] = 0;
    return failed_call;
}

__attribute__((constructor)) static void arm_from_environment(void)
{
    if (getenv("FAILING_CALLS"))
        arm(getenv("FAILING_CALLS"), 1, atoi(getenv("FAILING_ERRNO")), 1);
}

static int fails(const char *name)
{
    long number = strstr(chosen, name) ? ++calls : 0;
    if (number < first_failure || !number || (number > first_failure && !is_lasting))
        return 0;
    failed_call = failed_call ? failed_call : name;
    errno = error_number;
    return 1;
}

typedef long call(long, long, long, long, long, long);

#define WRAP_AS(function, name, failure)                                 \
    long function(long a, long b, long c, long d, long e, long f)        \
    {                                                                    \
        static call *real;                                               \
        real = real ? real : (call *)dlsym(RTLD_NEXT, #function);        \
        return fails(name) ? failure : real(a, b, c, d, e, f);           \
    }
#define WRAP(function, name) WRAP_AS(function, " " name " ", -1)

WRAP_AS(open, b & O_CREAT ? " create " : " open ", -1)
WRAP_AS(open64, b & O_CREAT ? " create " : " open ", -1)
WRAP_AS(openat, c & O_CREAT ? " create " : " open ", -1)
WRAP_AS(openat64, c & O_CREAT ? " create " : " open ", -1)
WRAP_AS(fcntl64, b == F_DUPFD_CLOEXEC ? " open " : "other", -1)
/* "rename2" chooses renameat2 alone, whose flags some file systems refuse. */
WRAP_AS(syscall, a != SYS_renameat2 ? "other" : strstr(chosen, " rename2 ") ? " rename2 " : " rename ", -1)
WRAP_AS(fdopendir, " list ", 0)
WRAP_AS(readdir64, " list ", 0)
WRAP(stat64, "stat")
WRAP(lstat64, "stat")
WRAP(fstat, "stat")
WRAP(fstat64, "stat")
WRAP(fstatat64, "stat")
WRAP(statvfs64, "stat")
WRAP(lseek64, "seek")
WRAP(read, "read")
WRAP(readv, "read")
WRAP(pread64, "read")
WRAP(readlinkat, "read")
WRAP(flistxattr, "read")
WRAP(llistxattr, "read")
WRAP(fgetxattr, "read")
WRAP(lgetxattr, "read")
WRAP(write, "write")
WRAP(pwrite64, "write")
WRAP(ftruncate64, "write")
WRAP(fsync, "sync")
WRAP(mkdir, "create")
WRAP(mkdirat, "create")
WRAP(mknodat, "create")
WRAP(symlinkat, "symlink")
WRAP(linkat, "link")
WRAP(renameat, "rename")
WRAP(unlinkat, "remove")
WRAP(fchown, "chown")
WRAP(fchmod, "chmod")
WRAP(fchmodat, "chmod")
WRAP(utimensat, "utime")
WRAP(fsetxattr, "setxattr")
WRAP(lsetxattr, "setxattr")

/* As libfuse 2 does, it sets neither time if one is UTIME_OMIT, and reports success. */
int futimens(int fd, const struct timespec times[2])
{
    if (fails(" utime "))
        return -1;
    if (times && times[0].tv_nsec == (1L << 30) - 2)
        return 0;
    return (int)((call *)dlsym(RTLD_NEXT, "futimens"))(fd, (long)times, 0, 0, 0, 0);
}

/* As on Linux, the descriptor is gone even if the call fails. */
int close(int fd)
{
    int is_written = (fcntl64(fd, F_GETFL, 0, 0, 0, 0) & O_ACCMODE) != O_RDONLY;
    int result = (int)((call *)dlsym(RTLD_NEXT, "close"))(fd, 0, 0, 0, 0, 0);
    return fails(is_written ? " close " : " release ") ? -1 : result;
}
