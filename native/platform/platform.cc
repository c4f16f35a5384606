#include "platform/platform.h"

#include <dlfcn.h>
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
#include <memory>
#include <system_error>
#include <utility>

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

Descriptor& Descriptor::operator=(Descriptor&& other) noexcept {
  std::swap(fd_, other.fd_);
  return *this;
}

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

void SetLowWater(int fd, size_t bytes) {
  const int mark = static_cast<int>(std::max<size_t>(bytes, 1));
  setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &mark, sizeof mark);
}

size_t UnreadBytes(int fd) {
  int count = 0;
  return ioctl(fd, FIONREAD, &count) == 0 ? static_cast<size_t>(count) : 0;
}

Addresses LookUpHost(const std::string& host) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* first = nullptr;
  const int status = getaddrinfo(host.c_str(), nullptr, &hints, &first);
  if (status != 0) {
    return {{}, gai_strerror(status), status == EAI_AGAIN ? "EAI_AGAIN" : "ENOTFOUND"};
  }

  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  Addresses found;
  for (const addrinfo* entry = first; entry; entry = entry->ai_next) {
    char text[NI_MAXHOST];
    const int failed = getnameinfo(entry->ai_addr, entry->ai_addrlen, text, sizeof text, nullptr, 0,
                                   NI_NUMERICHOST);
    if (!failed && std::count(found.list.begin(), found.list.end(), text) == 0) {
      found.list.emplace_back(text);
    }
  }
  return found;
}

void* FindOwnSymbol(void* anchor, const char* name) {
  Dl_info library;
  if (!dladdr(anchor, &library)) return nullptr;
  const std::unique_ptr<void, int (*)(void*)> handle(
      dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD), dlclose);
  return handle ? dlsym(handle.get(), name) : nullptr;
}

void* FindSymbol(void* anchor, const char* name) {
#ifndef __APPLE__
  // ELF binds to the executable's exports first, and Node exports its OpenSSL. RTLD_DEFAULT
  // searches in the caller's order, so this holds under RTLD_DEEPBIND too.
  if (void* global = dlsym(RTLD_DEFAULT, name)) return global;
#endif
  return FindOwnSymbol(anchor, name);
}

SharedLibrary::SharedLibrary(std::initializer_list<const char*> names) {
  for (const char* name : names) {
    if (!handle_) handle_ = dlopen(name, RTLD_NOW | RTLD_LOCAL);
  }
}

void* SharedLibrary::Find(const char* name) const {
  return handle_ ? dlsym(handle_, name) : nullptr;
}

}  // namespace pqlane
