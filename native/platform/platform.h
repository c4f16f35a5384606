// Every operating-system call that libuv does not cover. posix/ and windows/ each define them.
#pragma once

#include <cstddef>
#include <cstdio>
#include <initializer_list>
#include <string>
#include <utility>
#include <vector>

namespace pqlane {

/** Owns a file descriptor, or on Windows a socket, which libpq too gives as an int. */
class Descriptor {
 public:
  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(other.fd_) { other.fd_ = -1; }
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor();

  /** A copy of the socket `fd` that child processes do not inherit. Throws std::system_error. */
  static Descriptor Duplicate(int fd);
  int get() const { return fd_; }

 private:
  int fd_;
};

/** Lets one thread wait on a socket, and another end that wait for good. */
class SocketWaiter {
 public:
  /** Throws std::system_error when the process is out of descriptors. */
  SocketWaiter();
  /** Blocks until `fd` is ready. False once Interrupt has been called. */
  bool Wait(int fd, bool for_writing) const;
  void Interrupt() const;

 private:
  Descriptor read_end_;
  Descriptor write_end_;
};

/** While alive, has the kernel gather small writes to a TCP socket. Does nothing elsewhere. */
class Cork {
 public:
  explicit Cork(int fd);
  Cork(const Cork&) = delete;
  Cork& operator=(const Cork&) = delete;
  ~Cork();

 private:
  int fd_;
};

/** On Linux, has a TCP socket count as readable only once it holds this many bytes. */
void SetLowWater(int fd, size_t bytes);

/** The most COPY data that libpq sends in one call. Given more, it reads between two sends. */
size_t LargestCopyMessage();

/** How many bytes the kernel holds for reading on a socket. */
size_t UnreadBytes(int fd);

/**
 * Copies what a non-blocking socket holds, and leaves it there. Gives the count, which is 0 if the
 * connection has ended, or -1 if nothing has come.
 */
int PeekBytes(int fd, char* to, int size);

/** Keeps child processes from inheriting a socket of libpq's, and so from holding it open. */
void KeepFromChildren(int fd);

/** A host's numeric addresses, or the reason that there are none. */
struct Addresses {
  std::vector<std::string> list;
  std::string error;
  /** As Node names it: ENOTFOUND or EAI_AGAIN. */
  std::string code;
};

/** Resolves a host name. Blocks. */
Addresses LookUpHost(const std::string& host);

/** The text of one of getaddrinfo's failures. */
std::string LookUpFailure(int status);

/** Opens a file for appending, and creates it for its owner alone. Throws std::system_error. */
FILE* OpenPrivateLog(const std::string& path);

/** Has each line of `file` written out as it ends, through `buffer` where the system can. */
void WriteByLine(FILE* file, char* buffer, size_t size);

/** A UTF-8 path in the form that libpq's own file calls take. */
std::string PathForLibpq(const std::string& path);

/** Shows libpq the PG variables as `process.env` has them now. Call it on a JavaScript thread. */
void ShareEnvironment();

/** A background thread can outlive the worker that loaded the addon, so it is never unloaded. */
void KeepAddonLoaded();

/** The symbol `name` in the library that contains `anchor` or in those it depends on, or null. */
void* FindOwnSymbol(const void* anchor, const char* name);

/** The symbol `name` that the library containing `anchor` is bound to, or null. */
void* FindSymbol(const void* anchor, const char* name);

/** A shared library that stays loaded for good. Windows has no use for it, and lacks it. */
class SharedLibrary {
 public:
  /** Loads the first of `names` that the system has, if any. */
  explicit SharedLibrary(std::initializer_list<const char*> names);
  explicit operator bool() const { return handle_ != nullptr; }
  /** Null if the symbol or the whole library is missing. */
  void* Find(const char* name) const;

 private:
  void* handle_ = nullptr;
};

}  // namespace pqlane
