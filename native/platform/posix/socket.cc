#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>
#include <uv.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <system_error>

#include "platform/platform.h"

namespace pqlane {
namespace {

bool SetCork([[maybe_unused]] int fd, [[maybe_unused]] int on) {
#ifdef TCP_CORK
  return setsockopt(fd, IPPROTO_TCP, TCP_CORK, &on, sizeof on) == 0;
#else
  return false;
#endif
}

}  // namespace

Descriptor::~Descriptor() {
  if (fd_ >= 0) close(fd_);
}

Descriptor Descriptor::Duplicate(int fd) {
  const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 3);
  if (copy < 0) throw std::system_error(errno, std::generic_category(), "could not watch socket");
  return Descriptor(copy);
}

SocketWaiter::SocketWaiter() {
  uv_file ends[2];
  const int status = uv_pipe(ends, UV_NONBLOCK_PIPE, UV_NONBLOCK_PIPE);
  if (status < 0) throw std::system_error(-status, std::generic_category(), "could not open pipe");
  read_end_ = Descriptor(ends[0]);
  write_end_ = Descriptor(ends[1]);
}

bool SocketWaiter::Wait(int fd, bool for_writing) const {
  const short events = for_writing ? POLLOUT : POLLIN;
  pollfd watched[] = {{read_end_.get(), POLLIN, 0}, {fd, events, 0}};
  while (poll(watched, 2, -1) < 0) {
    if (errno != EINTR) return false;
  }
  return watched[0].revents == 0;
}

void SocketWaiter::Interrupt() const {
  // A failure means that the pipe is full, which interrupts just as well.
  [[maybe_unused]] const ssize_t written = write(write_end_.get(), "", 1);
}

Cork::Cork(int fd) : fd_(SetCork(fd, 1) ? fd : -1) {}

Cork::~Cork() {
  if (fd_ >= 0) SetCork(fd_, 0);
}

void SetLowWater([[maybe_unused]] int fd, [[maybe_unused]] size_t bytes) {
  // The BSDs and macOS hold a non-blocking read to the mark too, which would strand a short tail.
#ifdef __linux__
  const int mark = static_cast<int>(std::max<size_t>(bytes, 1));
  setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &mark, sizeof mark);
#endif
}

size_t LargestCopyMessage() { return INT_MAX; }

size_t UnreadBytes(int fd) {
  int count = 0;
  return ioctl(fd, FIONREAD, &count) == 0 ? static_cast<size_t>(count) : 0;
}

int PeekBytes(int fd, char* to, int size) {
  const int count = static_cast<int>(recv(fd, to, size, MSG_PEEK));
  return count >= 0 || errno == EAGAIN || errno == EINTR ? count : 0;
}

std::string LookUpFailure(int status) { return gai_strerror(status); }

// libpq opens its sockets close-on-exec.
void KeepFromChildren(int) {}

}  // namespace pqlane
