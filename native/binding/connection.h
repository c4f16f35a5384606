// The object that JavaScript holds: it joins a Wire to a Watcher and delivers the packets.
#pragma once

#include <napi.h>

#include <optional>

#include "libpq/wire.h"
#include "loop/watcher.h"

namespace pqlane {

/** lib/addon/index.ts gives the methods' contracts. From start to close it cannot be collected. */
class Connection final : public Napi::ObjectWrap<Connection>, private Watcher::Listener {
 public:
  static Napi::Function Define(Napi::Env env);
  /** A new JavaScript object that owns `conn`. */
  static Napi::Value Wrap(Napi::Env env, ConnPtr conn);

  explicit Connection(const Napi::CallbackInfo& info) : ObjectWrap(info) {}

 private:
  void Start(const Napi::CallbackInfo& info);
  Napi::Value Send(const Napi::CallbackInfo& info);
  Napi::Value PutCopyData(const Napi::CallbackInfo& info);
  void EndCopy(const Napi::CallbackInfo& info);
  void SetPaused(const Napi::CallbackInfo& info);
  void SetKeepAlive(const Napi::CallbackInfo& info);
  Napi::Value Cancel(const Napi::CallbackInfo& info);
  Napi::Value Info(const Napi::CallbackInfo& info);
  Napi::Value Address(const Napi::CallbackInfo& info);
  Napi::Value Setting(const Napi::CallbackInfo& info);
  Napi::Value HasInput(const Napi::CallbackInfo& info);
  void Close(const Napi::CallbackInfo& info);

  void OnReady(bool readable) override;
  void OnTeardown() override;
  /** Throws unless the connection is started and not closed. */
  Wire& wire();
  void Watch();

  /** Held from Wrap until Start. */
  ConnPtr established_;
  std::optional<Wire> wire_;
  std::optional<Watcher> watcher_;
  Napi::FunctionReference on_packet_;
  Napi::ObjectReference self_;
  bool paused_ = false;
  bool keep_alive_ = false;
};

}  // namespace pqlane
