// Reads connection strings with libpq's own parser.
#include <algorithm>
#include <cstring>

#include "binding/addon.h"
#include "binding/background.h"
#include "libpq/libpq.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

constexpr std::string_view kPathKeywords[] = {
    "passfile", "sslcert", "sslcrl", "sslcrldir", "sslkey", "sslkeylogfile", "sslrootcert"};

std::string Quoted(const std::string& value) {
  std::string quoted = "'";
  for (const char byte : value) {
    if (byte == '\'' || byte == '\\') quoted += '\\';
    quoted += byte;
  }
  return quoted + "'";
}

/** The options that have a value, as an object. */
Napi::Value ToObject(Napi::Env env, const PQconninfoOption* options) {
  Napi::Object object = Napi::Object::New(env);
  for (const PQconninfoOption* option = options; option->keyword; option++) {
    if (option->val) object[option->keyword] = option->val;
  }
  return object;
}

/** The options in force once the service file and the environment are applied. Blocks. */
OptionsPtr Resolve(const std::string& conninfo) {
  // libpq applies those only when connecting. An invalid value stops it right after that, before it
  // touches the network.
  constexpr char kStopper[] = "ssl_max_protocol_version";
  const ConnPtr conn(PQconnectStart((conninfo + " " + kStopper + "=none").c_str()));
  OptionsPtr options(PQconninfo(conn.get()));
  if (!options) throw std::bad_alloc();
  for (const PQconninfoOption* option = options.get(); option->keyword; option++) {
    // With no value even for this, libpq stopped earlier: at an unknown service, for example.
    if (std::strcmp(option->keyword, kStopper) == 0 && !option->val) {
      throw std::runtime_error(ConnectFailure(conn.get()));
    }
  }
  return options;
}

}  // namespace

std::string Conninfo(Napi::Value value) {
  ShareEnvironment();
  std::string conninfo = CString(value);
  const OptionsPtr options(PQconninfoParse(conninfo.c_str(), nullptr));
  for (const PQconninfoOption* option = options.get(); option && option->keyword; option++) {
    const auto end = std::end(kPathKeywords);
    if (!option->val || std::find(std::begin(kPathKeywords), end, option->keyword) == end) continue;
    const std::string path = PathForLibpq(option->val);
    // A keyword's last value counts.
    if (path != option->val) conninfo += std::string(" ") + option->keyword + "=" + Quoted(path);
  }
  return conninfo;
}

Napi::Value ParseConninfo(const Napi::CallbackInfo& info) {
  char* message = nullptr;
  const OptionsPtr options(PQconninfoParse(CString(info[0]).c_str(), &message));
  const MemoryPtr<char> owner(message);
  if (!options) throw std::invalid_argument(message ? message : "out of memory");
  return ToObject(info.Env(), options.get());
}

Napi::Value ResolveConninfo(const Napi::CallbackInfo& info) {
  const std::string conninfo = Conninfo(info[0]);
  return RunInBackground(info[1].As<Napi::Function>(), [=](Background&) -> Background::Outcome {
    const std::shared_ptr<PQconninfoOption> options = Resolve(conninfo);
    return [options](Napi::Env env) { return ToObject(env, options.get()); };
  });
}

Napi::Value ResolveConninfoSync(const Napi::CallbackInfo& info) {
  return ToObject(info.Env(), Resolve(Conninfo(info[0])).get());
}

Napi::Value ConninfoDefaults(const Napi::CallbackInfo& info) {
  ShareEnvironment();
  const OptionsPtr options(PQconndefaults());
  if (!options) throw std::bad_alloc();
  Napi::Array list = Napi::Array::New(info.Env());
  for (const PQconninfoOption* option = options.get(); option->keyword; option++) {
    Napi::Object entry = Napi::Object::New(info.Env());
    entry["keyword"] = option->keyword;
    entry["label"] = option->label;
    entry["display"] = option->dispchar;
    if (option->val) entry["value"] = option->val;
    if (option->envvar) entry["environmentVariable"] = option->envvar;
    if (option->compiled) entry["builtIn"] = option->compiled;
    list[list.Length()] = entry;
  }
  return list;
}

}  // namespace pqlane
