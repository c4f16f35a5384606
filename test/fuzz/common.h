// What the fuzzers share.
#pragma once

#include <array>
#include <cstdio>

#include "pack/packet.h"

namespace pqlane {

inline int32_t Low(Cell cell) { return static_cast<int32_t>(cell); }
inline int32_t High(Cell cell) { return static_cast<int32_t>(cell >> 32); }

/** Says at exit how many inputs of each kind were valid, for scripts/test/fuzz.mjs. */
struct Tally {
  std::array<size_t, 256> valid{};
  ~Tally() {
    for (size_t kind = 0; kind < valid.size(); kind++) {
      if (valid[kind] > 0) std::printf("%zu %zu\n", kind, valid[kind]);
    }
  }
};
inline Tally tally;

}  // namespace pqlane
