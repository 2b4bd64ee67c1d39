/* Makes a plain file act as a parallel port, for a program that is run with this in LD_PRELOAD.
   The file's first byte is the status register. Each byte for the data pins is appended to it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/ppdev.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <unistd.h>

static int is_claimed;
static int is_input = 1;

int ioctl(int file, unsigned long request, ...) {
  va_list arguments;
  va_start(arguments, request);
  void *argument = va_arg(arguments, void *);
  va_end(arguments);

  if (_IOC_TYPE(request) != PP_IOCTL) {
    int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
    return real(file, request, argument);
  }
  if (request == PPCLAIM) {
    is_claimed = 1;
    return 0;
  }
  if (is_claimed && request == PPDATADIR) {
    is_input = *(int *)argument;
    return 0;
  }
  if (is_claimed && request == PPRSTATUS) {
    return pread(file, argument, 1, 0) == 1 ? 0 : -1;
  }
  if (is_claimed && request == PPWDATA && !is_input) {
    return pwrite(file, argument, 1, lseek(file, 0, SEEK_END)) == 1 ? 0 : -1;
  }
  errno = EINVAL;
  return -1;
}
