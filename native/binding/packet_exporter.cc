#include "binding/packet_exporter.h"

#include <stdexcept>

namespace pqlane {
namespace {

constexpr size_t kLeadingArguments = 2;
/** Arguments are the cheapest way to pass strings, but they live on the stack. */
constexpr size_t kMostArguments = 1024;
constexpr size_t kLaneBytes = 4 * Packet::kFullCells * sizeof(Cell);

void Check(napi_status status) {
  if (status != napi_ok) throw std::runtime_error("a result could not be passed to JavaScript");
}

}  // namespace

Packet& PacketExporter::Begin() {
  packet_.Clear();
  arguments_.resize(kLeadingArguments);
  return packet_;
}

void PacketExporter::Store(uint32_t index, Form form, const void* data, size_t length) {
  const size_t position = kLeadingArguments + index;
  if (position >= arguments_.size()) arguments_.resize(position + 1);
  napi_value* const value = &arguments_[position];
  const auto* const text = static_cast<const char*>(data);
  switch (form) {
    case Form::kLatin1:
      return Check(napi_create_string_latin1(env_, text, length, value));
    case Form::kUtf16:
      return Check(
          napi_create_string_utf16(env_, static_cast<const char16_t*>(data), length, value));
    case Form::kLossyUtf8:
      return Check(napi_create_string_utf8(env_, text, length, value));
    case Form::kBytes:
      return Check(napi_create_buffer_copy(env_, length, data, nullptr, value));
  }
}

napi_value PacketExporter::CopyCells() {
  const size_t bytes = packet_.size() * sizeof(Cell);
  napi_value buffer = nullptr;
  void* data = nullptr;
  size_t capacity = 0;
  if (!lane_.IsEmpty()) {
    Check(napi_get_reference_value(env_, lane_, &buffer));
    Check(napi_get_arraybuffer_info(env_, buffer, &data, &capacity));
  }
  if (capacity < bytes || !data) {
    Check(napi_create_arraybuffer(env_, std::max(bytes, kLaneBytes), &data, &buffer));
    if (bytes <= kLaneBytes) lane_.Reset(Napi::ArrayBuffer(env_, buffer), 1);
  }
  if (bytes > 0) std::memcpy(data, packet_.data(), bytes);
  return buffer;
}

const std::vector<napi_value>& PacketExporter::Finish() {
  packet_.SealBlocks();
  arguments_[0] = CopyCells();
  Check(napi_create_double(env_, static_cast<double>(packet_.size()), &arguments_[1]));
  if (arguments_.size() > kMostArguments) {
    napi_value strings;
    Check(napi_create_array(env_, &strings));
    for (size_t i = kLeadingArguments; i < arguments_.size(); i++) {
      Check(napi_set_element(env_, strings, i - kLeadingArguments, arguments_[i]));
    }
    arguments_.resize(kLeadingArguments);
    arguments_.push_back(strings);
  }
  return arguments_;
}

void CallFromLoop(napi_env env, napi_value function, size_t count, const napi_value* arguments) {
  if (napi_make_callback(env, nullptr, function, function, count, arguments, nullptr) == napi_ok) {
    return;
  }
  // Anything can be thrown, by any tick that ran. In a terminating worker the report is refused.
  bool threw = false;
  napi_value error;
  if (napi_is_exception_pending(env, &threw) == napi_ok && threw &&
      napi_get_and_clear_last_exception(env, &error) == napi_ok) {
    napi_fatal_exception(env, error);
  }
}

}  // namespace pqlane
