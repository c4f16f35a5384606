#include "libpq.h"

#include "platform.h"

namespace pqlane {
namespace {

template <typename Function>
void Find(Function& target, const char* name) {
  target = reinterpret_cast<Function>(FindSymbol(reinterpret_cast<void*>(&PQlibVersion), name));
}

OptionalApi Load() {
  OptionalApi api{};
  Find(api.sendPipelineSync, "PQsendPipelineSync");
  Find(api.sendClosePrepared, "PQsendClosePrepared");
  Find(api.setChunkedRowsMode, "PQsetChunkedRowsMode");
  Find(api.cancelCreate, "PQcancelCreate");
  Find(api.cancelStart, "PQcancelStart");
  Find(api.cancelPoll, "PQcancelPoll");
  Find(api.cancelSocket, "PQcancelSocket");
  Find(api.cancelFinish, "PQcancelFinish");
  Find(api.sslPending, "SSL_pending");
  return api;
}

}  // namespace

const OptionalApi& Optional() {
  static const OptionalApi api = Load();
  return api;
}

}  // namespace pqlane
