// Reverses a number's bytes. Every supported platform is little-endian.
#pragma once

#include <cstdint>
#include <cstdlib>

namespace pqlane {

#ifdef _MSC_VER
inline uint16_t SwapBytes(uint16_t bits) { return _byteswap_ushort(bits); }
inline uint32_t SwapBytes(uint32_t bits) { return _byteswap_ulong(bits); }
inline uint64_t SwapBytes(uint64_t bits) { return _byteswap_uint64(bits); }
#else
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "cells are read as little-endian pairs");
inline uint16_t SwapBytes(uint16_t bits) { return __builtin_bswap16(bits); }
inline uint32_t SwapBytes(uint32_t bits) { return __builtin_bswap32(bits); }
inline uint64_t SwapBytes(uint64_t bits) { return __builtin_bswap64(bits); }
#endif

}  // namespace pqlane
