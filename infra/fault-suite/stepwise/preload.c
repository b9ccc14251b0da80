/*
 * Preloaded into virtbus's services and qemu-img. Before each step that changes something, it names the step on the
 * socket $FAULT_SOCKET and waits for one byte: 'f' makes the step fail. While nobody listens, nothing is changed.
 * injection.py is the other end.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

static const char QMP_START[] = "{\"execute\":\"";
static struct sockaddr_un injector = {.sun_family = AF_UNIX};

/* Asks the injector. errno is EIO if the step must fail, and otherwise stays as it was. */
static bool must_fail(const char *kind, const char *subject) {
  if (!injector.sun_path[0]) return false;
  int saved = errno;
  char verdict = 0;
  int peer = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
  if (connect(peer, (struct sockaddr *)&injector, sizeof injector) == 0) {
    char step[PATH_MAX + 32];
    snprintf(step, sizeof step, "%s %s", kind, subject);
    send(peer, step, strlen(step), MSG_NOSIGNAL);
    while (recv(peer, &verdict, 1, 0) < 0 && errno == EINTR) continue;
  }
  close(peer);
  errno = verdict == 'f' ? EIO : saved;
  return verdict == 'f';
}

/* The injector is told the real path, since virtbus also names files through /proc/self/fd. */
static bool must_fail_on_path(const char *kind, const char *path) {
  char real[PATH_MAX];
  return must_fail(kind, realpath(path, real) ? real : path);
}

static bool must_fail_on_descriptor(const char *kind, int fd) {
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
  return must_fail_on_path(kind, path);
}

static bool exists(const char *path) { return access(path, F_OK) == 0; }

/* A whole run of qemu-img is one step. */
__attribute__((constructor)) static void begin(int argc, char **argv) {
  const char *path = getenv("FAULT_SOCKET");
  if (path) snprintf(injector.sun_path, sizeof injector.sun_path, "%s", path);
  if (strcmp(program_invocation_short_name, "qemu-img") != 0) return;
  if (argc > 1 && must_fail("qemu-img", argv[1])) {
    fputs("qemu-img: Input/output error\n", stderr);
    _exit(1);
  }
  injector.sun_path[0] = 0;
}

int fsync(int fd) { return must_fail_on_descriptor("fsync", fd) ? -1 : REAL(fsync)(fd); }

int fdatasync(int fd) { return must_fail_on_descriptor("fsync", fd) ? -1 : REAL(fdatasync)(fd); }

int ftruncate64(int fd, off64_t size) {
  return must_fail_on_descriptor("truncate", fd) ? -1 : REAL(ftruncate64)(fd, size);
}

int fchown(int fd, uid_t user, gid_t group) {
  return must_fail_on_descriptor("chown", fd) ? -1 : REAL(fchown)(fd, user, group);
}

int chown(const char *path, uid_t user, gid_t group) {
  return must_fail_on_path("chown", path) ? -1 : REAL(chown)(path, user, group);
}

int rename(const char *from, const char *to) { return must_fail_on_path("rename", to) ? -1 : REAL(rename)(from, to); }

int link(const char *from, const char *to) { return must_fail_on_path("link", to) ? -1 : REAL(link)(from, to); }

int unlink(const char *path) { return exists(path) && must_fail_on_path("unlink", path) ? -1 : REAL(unlink)(path); }

int mkdir(const char *path, mode_t mode) {
  return !exists(path) && must_fail_on_path("mkdir", path) ? -1 : REAL(mkdir)(path, mode);
}

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  mode_t mode = va_arg(rest, mode_t);
  va_end(rest);
  return (flags & O_CREAT) && must_fail_on_path("create", path) ? -1 : REAL(open64)(path, flags, mode);
}

/* A QMP command is made to fail by misspelling its name, so that the error is QEMU's own. */
ssize_t write(int fd, const void *data, size_t size) {
  static __typeof__(write) *real_write;
  if (!real_write) real_write = REAL(write);
  size_t start = strlen(QMP_START);
  if (size <= start || memcmp(data, QMP_START, start) != 0) return real_write(fd, data, size);

  char *command = strndup(data, size);
  char *name = strndup(command + start, strcspn(command + start, "\""));
  if (must_fail("qmp", name)) command[start] = 'X';
  ssize_t written = real_write(fd, command, size);
  free(name);
  free(command);
  return written;
}
