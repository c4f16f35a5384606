#include "libpq/trace.h"

#include <libpq-events.h>
#include <uv.h>

#include <cstdio>
#include <new>
#include <stdexcept>

namespace pqlane {
namespace {

/** A line that fits is one write, so sessions that share a file do not mix their lines. */
constexpr size_t kLineBuffer = 64 * 1024;

struct Trace {
  char buffer[kLineBuffer];
  std::unique_ptr<FILE, Deleter<std::fclose>> file;
};

/** libpq writes to the file even while it disconnects, so the connection owns it. */
int OnEvent(PGEventId event, void*, void* trace) {
  if (event == PGEVT_CONNDESTROY) delete static_cast<Trace*>(trace);
  return 1;
}

FILE* OpenPrivately(const std::string& path) {
  uv_fs_t request;
  const int flags = UV_FS_O_WRONLY | UV_FS_O_CREAT | UV_FS_O_APPEND;
  const int fd = uv_fs_open(nullptr, &request, path.c_str(), flags, 0600, nullptr);
  uv_fs_req_cleanup(&request);
  if (fd < 0) {
    throw std::runtime_error("could not open the trace file " + path + ": " + uv_strerror(fd));
  }
  if (FILE* const file = fdopen(fd, "a")) return file;
  uv_fs_close(nullptr, &request, fd, nullptr);
  throw std::bad_alloc();
}

}  // namespace

void StartTrace(PGconn* conn, std::string path) {
  for (size_t at; (at = path.find("%p")) != std::string::npos;) {
    path.replace(at, 2, std::to_string(PQbackendPID(conn)));
  }
  auto trace = std::make_unique<Trace>();
  trace->file.reset(OpenPrivately(path));
  std::setvbuf(trace->file.get(), trace->buffer, _IOLBF, kLineBuffer);
  if (!PQregisterEventProc(conn, OnEvent, "pqlane trace", trace.get())) throw std::bad_alloc();
  PQtrace(conn, trace.release()->file.get());
}

}  // namespace pqlane
