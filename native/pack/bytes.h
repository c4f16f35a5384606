// Reads PostgreSQL's big-endian binary formats.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>
#include <type_traits>

#include "platform/byte_order.h"

namespace pqlane {

/** The big-endian number at `at`. The caller has checked the length. */
template <typename T>
T Load(const char* at) {
  using Bits =
      std::conditional_t<sizeof(T) == 8, uint64_t,
                         std::conditional_t<sizeof(T) == 4, uint32_t,
                                            std::conditional_t<sizeof(T) == 2, uint16_t, uint8_t>>>;
  Bits bits;
  std::memcpy(&bits, at, sizeof bits);
  if constexpr (sizeof(T) > 1) bits = SwapBytes(bits);
  T value;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

/** Moves a number from the front of `bytes` into `value`. False if too few bytes are left. */
template <typename T>
bool Take(std::string_view& bytes, T& value) {
  if (bytes.size() < sizeof(T)) return false;
  value = Load<T>(bytes.data());
  bytes.remove_prefix(sizeof(T));
  return true;
}

}  // namespace pqlane
