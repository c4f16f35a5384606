// Carries packets into JavaScript.
#pragma once

#include <napi.h>

#include <vector>

#include "pack/packet.h"

namespace pqlane {

/**
 * A packet and the JavaScript values that it becomes. Use it inside one handle scope: Begin, fill
 * the packet, Finish. It uses the C API, whose failures in a terminating worker are plain statuses.
 */
class PacketExporter final : private StringSink {
 public:
  explicit PacketExporter(napi_env env) : env_(env), packet_(*this) {}

  /** The emptied packet. */
  Packet& Begin();

  /**
   * The arguments for lib/types/cells.ts: an ArrayBuffer, its number of cells, then the strings.
   * The ArrayBuffer is overwritten by the next packet. Throws if the engine refuses a value.
   */
  const std::vector<napi_value>& Finish();

 private:
  void Store(uint32_t index, Form form, const void* data, size_t length) override;
  napi_value CopyCells();

  napi_env env_;
  Packet packet_;
  std::vector<napi_value> arguments_;
  Napi::Reference<Napi::ArrayBuffer> lane_;
};

/** Calls JavaScript from the event loop, then runs microtasks. A throw is an uncaught exception. */
void CallFromLoop(napi_env env, napi_value function, size_t count, const napi_value* arguments);

}  // namespace pqlane
