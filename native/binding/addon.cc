#include "binding/addon.h"

#include "binding/connection.h"
#include "libpq/libpq.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  if (!PQisthreadsafe()) throw Napi::Error::New(env, "pqlane needs a thread-safe build of libpq");
  KeepAddonLoaded();
  auto state = std::make_unique<AddonState>(env);
  state->connection_class = Napi::Persistent(Connection::Define(env));
  env.SetInstanceData(state.release());

  exports["libpqVersion"] = PQlibVersion();
  exports["hasClosePrepared"] = Optional().sendClosePrepared != nullptr;
  exports["hasChunkedRows"] = Optional().setChunkedRowsMode != nullptr;
  exports["hasOAuth"] = Optional().setAuthDataHook != nullptr;
  exports["parseConninfo"] = Napi::Function::New<ParseConninfo>(env);
  exports["resolveConninfo"] = Napi::Function::New<ResolveConninfo>(env);
  exports["resolveConninfoSync"] = Napi::Function::New<ResolveConninfoSync>(env);
  exports["conninfoDefaults"] = Napi::Function::New<ConninfoDefaults>(env);
  exports["lookUp"] = Napi::Function::New<LookUp>(env);
  exports["connect"] = Napi::Function::New<Connect>(env);
  exports["ping"] = Napi::Function::New<Ping>(env);
  exports["BlockingConnection"] = DefineBlockingConnection(env);
  return exports;
}

}  // namespace

NODE_API_MODULE(pqlane, Init)

}  // namespace pqlane
