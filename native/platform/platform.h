// Every operating-system call that libuv does not cover. A port starts here.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <string>
#include <vector>

namespace pqlane {

/** Owns a file descriptor. */
class Descriptor {
 public:
  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(other.fd_) { other.fd_ = -1; }
  Descriptor& operator=(Descriptor&& other) noexcept;
  ~Descriptor();

  /** A close-on-exec copy of `fd`. Throws std::system_error. */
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

/** Has a TCP socket count as readable only once it holds this many bytes. Does nothing elsewhere.
 */
void SetLowWater(int fd, size_t bytes);

/** How many bytes the kernel holds for reading on a socket. */
size_t UnreadBytes(int fd);

/** A host's numeric addresses, or the reason that there are none. */
struct Addresses {
  std::vector<std::string> list;
  std::string error;
  /** As Node names it: ENOTFOUND or EAI_AGAIN. */
  std::string code;
};

/** Resolves a host name. Blocks. */
Addresses LookUpHost(const std::string& host);

/** The symbol `name` in the library that contains `anchor` or in those it depends on, or null. */
void* FindOwnSymbol(void* anchor, const char* name);

/** The symbol `name` that the library containing `anchor` is bound to, or null. */
void* FindSymbol(void* anchor, const char* name);

/** A shared library that stays loaded for good. */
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
