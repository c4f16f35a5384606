#include "libpq/trace.h"

#include <libpq-events.h>
#include <uv.h>

#include <cstdio>
#include <new>
#include <stdexcept>
#include <system_error>

#include "platform/platform.h"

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

FILE* Open(const std::string& path) {
  try {
    return OpenPrivateLog(path);
  } catch (const std::system_error& error) {
    const char* const reason = uv_strerror(uv_translate_sys_error(error.code().value()));
    throw std::runtime_error("could not open the trace file " + path + ": " + reason);
  }
}

}  // namespace

void StartTrace(PGconn* conn, std::string path) {
  for (size_t at; (at = path.find("%p")) != std::string::npos;) {
    path.replace(at, 2, std::to_string(PQbackendPID(conn)));
  }
  auto trace = std::make_unique<Trace>();
  trace->file.reset(Open(path));
  WriteByLine(trace->file.get(), trace->buffer, kLineBuffer);
  if (!PQregisterEventProc(conn, OnEvent, "pqlane trace", trace.get())) throw std::bad_alloc();
  PQtrace(conn, trace.release()->file.get());
}

}  // namespace pqlane
