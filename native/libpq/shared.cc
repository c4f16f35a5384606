// libpq as the system's shared library. static/libpq.cc takes this file's place in a prebuild.
#include <stdexcept>

#include "libpq/libpq.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

/** An address inside libpq. A function's would be, on Windows, that of a stub in the addon. */
const void* Anchor() { return PQresStatus(PGRES_COMMAND_OK); }

template <typename Function>
void Find(Function& target, const char* name) {
  target = reinterpret_cast<Function>(FindSymbol(Anchor(), name));
}

/** Across major versions some names differ, so libpq's calls would be split between two copies. */
void RequireOneOpenSsl() {
  using Version = unsigned long (*)();
  const auto own = reinterpret_cast<Version>(FindOwnSymbol(Anchor(), "OpenSSL_version_num"));
  const auto bound = reinterpret_cast<Version>(FindSymbol(Anchor(), "OpenSSL_version_num"));
  if (!own || !bound) return;
  const auto major = [](Version version) { return std::to_string(version() >> 28); };
  if (major(own) == major(bound)) return;
  throw std::runtime_error("the system's libpq needs OpenSSL " + major(own) +
                           ", but would be bound to Node's OpenSSL " + major(bound) +
                           " and crash. Set PQLANE_DEEPBIND=1 to keep them apart.");
}

OptionalApi Load() {
  RequireOneOpenSsl();
  OptionalApi api{};
  Find(api.sendPipelineSync, "PQsendPipelineSync");
  Find(api.sendClosePrepared, "PQsendClosePrepared");
  Find(api.setChunkedRowsMode, "PQsetChunkedRowsMode");
  Find(api.cancelCreate, "PQcancelCreate");
  Find(api.cancelStart, "PQcancelStart");
  Find(api.cancelPoll, "PQcancelPoll");
  Find(api.cancelSocket, "PQcancelSocket");
  Find(api.cancelFinish, "PQcancelFinish");
  Find(api.setAuthDataHook, "PQsetAuthDataHook");
  Find(api.getAuthDataHook, "PQgetAuthDataHook");
  Find(api.sslPending, "SSL_pending");
  Find(api.sslPeek, "SSL_peek");
  Find(api.sslClearErrors, "ERR_clear_error");
  Find(api.sslThreadStop, "OPENSSL_thread_stop");
  return api;
}

}  // namespace

const OptionalApi& Optional() {
  static const OptionalApi api = Load();
  return api;
}

std::string ConnectFailure(const PGconn* conn) { return PQerrorMessage(conn); }

}  // namespace pqlane
