// Reads connection strings with libpq's own parser.
#include "addon.h"
#include "background.h"
#include "libpq.h"

namespace pqlane {
namespace {

/** The options that have a value, as an object. */
Napi::Value ToObject(Napi::Env env, const PQconninfoOption* options) {
  Napi::Object object = Napi::Object::New(env);
  for (const PQconninfoOption* option = options; option->keyword; option++) {
    if (option->val) object[option->keyword] = option->val;
  }
  return object;
}

}  // namespace

Napi::Value ParseConninfo(const Napi::CallbackInfo& info) {
  char* message = nullptr;
  const OptionsPtr options(PQconninfoParse(CString(info[0]).c_str(), &message));
  const MemoryPtr<char> owner(message);
  if (!options) throw std::invalid_argument(message ? message : "out of memory");
  return ToObject(info.Env(), options.get());
}

Napi::Value ResolveConninfo(const Napi::CallbackInfo& info) {
  // libpq applies service files and the environment only when connecting. An invalid value stops it
  // right after that, before it touches the network.
  constexpr char kStopper[] = "ssl_max_protocol_version";
  const std::string conninfo = CString(info[0]) + " " + kStopper + "=none";

  return RunInBackground(info[1].As<Napi::Function>(), [=](Background&) -> Background::Outcome {
    const ConnPtr conn(PQconnectStart(conninfo.c_str()));
    const std::shared_ptr<PQconninfoOption> options = OptionsPtr(PQconninfo(conn.get()));
    if (!options) throw std::bad_alloc();
    for (PQconninfoOption* option = options.get(); option->keyword; option++) {
      // With no value even for this, libpq stopped earlier: at an unknown service, for example.
      if (std::strcmp(option->keyword, kStopper) == 0 && !option->val) {
        throw std::runtime_error(PQerrorMessage(conn.get()));
      }
    }
    return [options](Napi::Env env) { return ToObject(env, options.get()); };
  });
}

}  // namespace pqlane
