#include "binding/cancel.h"

namespace pqlane {
namespace {

Background::Outcome Delivered(bool delivered) {
  return [delivered](Napi::Env env) { return Napi::Boolean::New(env, delivered); };
}

}  // namespace

Background::Work PrepareCancel(PGconn* conn) {
  const OptionalApi& api = Optional();
  if (api.cancelCreate) {
    const std::shared_ptr<pg_cancel_conn> request(api.cancelCreate(conn), api.cancelFinish);
    return [request, &api](Background& background) {
      return Delivered(request && api.cancelStart(request.get()) &&
                       background.Poll([&] { return api.cancelSocket(request.get()); },
                                       [&] { return api.cancelPoll(request.get()); }));
    };
  }
  // This one cannot be interrupted: an abandoned request ends when the socket's own timeouts do.
  const std::shared_ptr<PGcancel> request(PQgetCancel(conn), PQfreeCancel);
  return [request](Background&) {
    char message[256];
    return Delivered(request && PQcancel(request.get(), message, sizeof message));
  };
}

}  // namespace pqlane
