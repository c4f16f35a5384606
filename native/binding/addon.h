// The addon's state for one environment, and the functions that it exports.
#pragma once

#include <napi.h>

#include <stdexcept>
#include <string>
#include <string_view>

#include "binding/packet_exporter.h"

namespace pqlane {

/** One for each environment (main thread or worker) that loads the addon. */
struct AddonState {
  explicit AddonState(Napi::Env env) : exporter(env) {}
  static AddonState& Of(Napi::Env env) { return *env.GetInstanceData<AddonState>(); }

  Napi::FunctionReference connection_class;
  /** Shared by all connections: a packet is decoded before the next is built. */
  PacketExporter exporter;
};

/** A string argument for libpq. Throws if it holds a NUL, at which libpq would cut it short. */
inline std::string CString(Napi::Value value) {
  std::string text = value.As<Napi::String>();
  if (text.find('\0') != std::string::npos) throw std::invalid_argument("text contains a NUL");
  return text;
}

/** A keyword string argument that libpq is to connect with, as this platform's libpq needs it. */
std::string Conninfo(Napi::Value value);

/** The bytes of a Uint8Array argument. */
inline std::string_view BytesOf(Napi::Value value) {
  void* data = nullptr;
  size_t length = 0;
  if (napi_get_buffer_info(value.Env(), value, &data, &length) != napi_ok) {
    throw std::invalid_argument("expected a Uint8Array");
  }
  return {static_cast<const char*>(data), length};
}

// lib/addon/index.ts gives the contracts of these.
Napi::Value ParseConninfo(const Napi::CallbackInfo& info);
Napi::Value ResolveConninfo(const Napi::CallbackInfo& info);
Napi::Value ResolveConninfoSync(const Napi::CallbackInfo& info);
Napi::Value ConninfoDefaults(const Napi::CallbackInfo& info);
Napi::Value LookUp(const Napi::CallbackInfo& info);
Napi::Value Connect(const Napi::CallbackInfo& info);
Napi::Value Ping(const Napi::CallbackInfo& info);
Napi::Function DefineBlockingConnection(Napi::Env env);

}  // namespace pqlane
