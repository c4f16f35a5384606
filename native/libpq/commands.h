// Reads the command buffer that lib/session/statements/commands.ts writes.
#pragma once

#include <array>
#include <climits>
#include <cstring>
#include <stdexcept>
#include <string_view>
#include <vector>

#include "pack/pack.h"

namespace pqlane {

/** A statement's parameters as libpq takes them. The values point into the command buffer. */
struct Parameters {
  std::vector<const char*> values;
  std::vector<int> lengths;
  std::vector<int> formats;
  /** Storage for numbers, which travel as words and are printed here. */
  std::vector<std::array<char, 32>> digits;

  int count() const { return static_cast<int>(values.size()); }
};

/** A cursor over commands. Throws std::invalid_argument rather than read out of bounds. */
class CommandReader {
 public:
  explicit CommandReader(std::string_view bytes) : rest_(bytes) {
    // libpq takes lengths as ints.
    if (bytes.size() > INT_MAX) throw std::invalid_argument("commands too long");
  }

  bool done() const { return rest_.empty(); }

  uint32_t Word() {
    uint32_t word;
    std::memcpy(&word, Skip(sizeof word), sizeof word);
    return word;
  }
  /** Length-prefixed bytes, with a NUL after them. */
  std::string_view Bytes();
  const char* String() { return Bytes().data(); }
  std::vector<Oid> Oids();
  Plan ReadPlan();
  /** Overwrites `parameters`, whose storage is reused. */
  void ReadParameters(Parameters& parameters);

 private:
  const char* Skip(size_t count) {
    if (count > rest_.size()) throw std::invalid_argument("truncated command");
    const char* const at = rest_.data();
    rest_.remove_prefix(count);
    return at;
  }
  /** A count of items that each take a word or more. */
  size_t Count();

  std::string_view rest_;
};

}  // namespace pqlane
