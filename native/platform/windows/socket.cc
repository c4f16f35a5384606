#include <uv.h>

#include <system_error>

#include "platform/platform.h"

namespace pqlane {
namespace {

constexpr DWORD kSocketFlags = WSA_FLAG_OVERLAPPED | WSA_FLAG_NO_HANDLE_INHERIT;

SOCKET SocketOf(int fd) { return static_cast<SOCKET>(fd); }

[[noreturn]] void Throw(const char* what) {
  throw std::system_error(WSAGetLastError(), std::system_category(), what);
}

}  // namespace

Descriptor::~Descriptor() {
  if (fd_ >= 0) closesocket(SocketOf(fd_));
}

Descriptor Descriptor::Duplicate(int fd) {
  WSAPROTOCOL_INFOW info;
  SOCKET copy = INVALID_SOCKET;
  if (WSADuplicateSocketW(SocketOf(fd), GetCurrentProcessId(), &info) == 0) {
    copy = WSASocketW(FROM_PROTOCOL_INFO, FROM_PROTOCOL_INFO, FROM_PROTOCOL_INFO, &info, 0,
                      kSocketFlags);
  }
  if (copy == INVALID_SOCKET) Throw("could not watch socket");
  KeepFromChildren(static_cast<int>(copy));
  return Descriptor(static_cast<int>(copy));
}

// select takes only sockets. One that is connected to itself is both ends of a pipe, and accepts
// datagrams from nobody else.
SocketWaiter::SocketWaiter()
    : read_end_(static_cast<int>(WSASocketW(AF_INET, SOCK_DGRAM, 0, nullptr, 0, kSocketFlags))) {
  const SOCKET socket = SocketOf(read_end_.get());
  sockaddr_in loopback{};
  loopback.sin_family = AF_INET;
  loopback.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  auto* const address = reinterpret_cast<sockaddr*>(&loopback);
  int size = sizeof loopback;
  if (socket == INVALID_SOCKET || bind(socket, address, size) != 0 ||
      getsockname(socket, address, &size) != 0 || connect(socket, address, size) != 0) {
    Throw("could not open socket");
  }
}

// Before Windows 10 2004, WSAPoll does not report a connect that failed.
bool SocketWaiter::Wait(int fd, bool for_writing) const {
  const SOCKET interrupt = SocketOf(read_end_.get());
  fd_set readable{1, {interrupt}};
  fd_set writable{};
  fd_set failed{1, {SocketOf(fd)}};
  fd_set& wanted = for_writing ? writable : readable;
  wanted.fd_array[wanted.fd_count++] = SocketOf(fd);
  return select(0, &readable, &writable, &failed, nullptr) > 0 && !FD_ISSET(interrupt, &readable);
}

void SocketWaiter::Interrupt() const { send(SocketOf(read_end_.get()), "", 1, 0); }

// Winsock has neither TCP_CORK nor SO_RCVLOWAT.
Cork::Cork(int) : fd_(-1) {}

Cork::~Cork() = default;

void SetLowWater(int, size_t) {}

// libpq sends at most 64 KiB at a time here, and may have 8 KiB left from before.
size_t LargestCopyMessage() { return 48 * 1024; }

size_t UnreadBytes(int fd) {
  u_long count = 0;
  return ioctlsocket(SocketOf(fd), FIONREAD, &count) == 0 ? count : 0;
}

int PeekBytes(int fd, char* to, int size) {
  const int count = recv(SocketOf(fd), to, size, MSG_PEEK);
  return count >= 0 || WSAGetLastError() == WSAEWOULDBLOCK ? count : 0;
}

void KeepFromChildren(int fd) {
  SetHandleInformation(reinterpret_cast<HANDLE>(SocketOf(fd)), HANDLE_FLAG_INHERIT, 0);
}

// gai_strerror is not thread-safe here, and its text is not UTF-8.
std::string LookUpFailure(int status) {
  if (status == EAI_NONAME) return uv_strerror(UV_EAI_NONAME);
  if (status == EAI_AGAIN) return uv_strerror(UV_EAI_AGAIN);
  return "Winsock error " + std::to_string(status);
}

}  // namespace pqlane
