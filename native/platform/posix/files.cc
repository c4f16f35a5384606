#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <new>
#include <system_error>

#include "platform/platform.h"

namespace pqlane {

FILE* OpenPrivateLog(const std::string& path) {
  const int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
  if (fd < 0) throw std::system_error(errno, std::generic_category());
  if (FILE* const file = fdopen(fd, "a")) return file;
  close(fd);
  throw std::bad_alloc();
}

void WriteByLine(FILE* file, char* buffer, size_t size) {
  std::setvbuf(file, buffer, _IOLBF, size);
}

std::string PathForLibpq(const std::string& path) { return path; }

// The process has one environment.
void ShareEnvironment() {}

}  // namespace pqlane
