// What one callback carries to JavaScript: a lane of 8-byte cells and the strings they point into.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "pack/protocol.h"

namespace pqlane {

/** A double, an int64 or two int32s. */
using Cell = uint64_t;

constexpr Cell Pair(int64_t low, int64_t high) {
  return static_cast<uint32_t>(low) | static_cast<Cell>(static_cast<uint32_t>(high)) << 32;
}

/** SQL NULL: a NaN pattern that Number never yields. */
constexpr Cell kNullCell = Pair(0, -1);

/** Stands where text could, for a value that was parsed into `kinds` and has parts from `first`. */
constexpr Cell Parsed(size_t first, uint32_t kinds) { return Pair(first, -1 - int64_t{kinds}); }

inline Cell Number(double value) {
  if (std::isnan(value)) return 0x7FF8000000000000;
  Cell cell;
  std::memcpy(&cell, &value, sizeof cell);
  return cell;
}

/** Turns a packet's text and bytes into values of the JavaScript engine. */
class StringSink {
 public:
  enum class Form { kLatin1, kUtf16, kLossyUtf8, kBytes };
  /** Copies `length` code units into the value at `index`. Indexes may come in any order. */
  virtual void Store(uint32_t index, Form form, const void* data, size_t length) = 0;

 protected:
  ~StringSink() = default;
};

/**
 * Builds a packet. Short texts share a block, which becomes one string that JavaScript slices: far
 * cheaper than a string per cell. ASCII has blocks of its own so that its slices stay one-byte.
 */
class Packet {
 public:
  /** A slice keeps its block alive, so blocks are small. In code units. */
  static constexpr size_t kBlockSize = 4096;
  /** Longer texts get a string of their own. */
  static constexpr size_t kLongestShared = 1024;

  explicit Packet(StringSink& sink) : sink_(sink) {}

  /** Appends `count` cells for the caller to Set, and returns the index of the first. */
  size_t Reserve(size_t count) {
    const size_t first = size_;
    size_ += count;
    if (size_ > cells_.size()) cells_.resize(size_ + size_ / 2);
    return first;
  }
  void Set(size_t index, Cell cell) { cells_[index] = cell; }
  void Push(Cell cell) { Set(Reserve(1), cell); }
  void Push(Event event, int64_t argument = 0) { Push(Pair(static_cast<int>(event), argument)); }
  /** Takes back every cell from `size` on. */
  void Truncate(size_t size) { size_ = size; }

  /** Stores UTF-8 text, refusing what is invalid or too long for a string. */
  Fault Text(std::string_view text, Cell& cell);
  /**
   * Stores text once, however often it is given, and returns its number among such texts. Returns
   * -1 if the text is refused or the packet has too many.
   */
  int Recurring(std::string_view text, Cell& cell);
  /** Stores text that must get through whatever its bytes, such as an error message. */
  Cell Message(std::string_view text);
  /** Stores bytes: as Latin-1 text if short, otherwise as a Buffer. */
  Cell Bytes(std::string_view bytes);
  /** Stores bytes as a Buffer. */
  Cell Buffer(std::string_view bytes);

  /** Room for up to kLongestShared ASCII characters, to be followed by EndAscii. */
  char* BeginAscii(size_t most) {
    if (narrow_.used + most > kBlockSize) Seal(narrow_);
    return narrow_.units + narrow_.used;
  }
  Cell EndAscii(size_t length) { return Take(narrow_, length); }

  /** Counts text that is far longer than its binary form. False once a packet has too much of it.
   */
  bool Inflate(size_t bytes) { return (inflated_ += bytes) <= kMostInflated; }
  size_t inflated() const { return inflated_; }

  /** Closes the open blocks, so that one result's strings never keep another's text alive. */
  void SealBlocks();
  /** Empties the packet for reuse, and gives back unusually large storage. */
  void Clear();

  /** Whether decoding this much is enough work for one turn of the event loop. */
  bool full() const { return size_ >= kFullCells || stored_bytes_ >= kFullBytes; }
  size_t size() const { return size_; }
  const Cell* data() const { return cells_.data(); }

  static constexpr size_t kFullCells = 16 * 1024;
  static constexpr size_t kFullBytes = 512 * 1024;

 private:
  /** Rows are cut off at kFullBytes, so only a single row can reach this. */
  static constexpr size_t kMostInflated = 256 << 20;

  /** They are searched one by one. */
  static constexpr size_t kMostRecurring = 64;

  struct RecurringText {
    size_t offset;
    size_t length;
    Cell cell;
  };

  template <typename Unit>
  struct Block {
    Unit units[kBlockSize];
    size_t used = 0;
    uint32_t index = 0;
    bool open = false;
  };

  template <typename Unit>
  Cell Take(Block<Unit>& block, size_t length) {
    if (!block.open) {
      block.open = true;
      block.index = strings_++;
    }
    const size_t start = block.used;
    block.used += length;
    return Pair(start << 16 | block.used, block.index);
  }

  template <typename Unit>
  void Seal(Block<Unit>& block) {
    if (!block.open) return;
    const auto form = sizeof(Unit) == 1 ? StringSink::Form::kLatin1 : StringSink::Form::kUtf16;
    sink_.Store(block.index, form, block.units, block.used);
    stored_bytes_ += block.used;
    block.used = 0;
    block.open = false;
  }

  Fault LongText(std::string_view text, Cell& cell);
  Cell Whole(StringSink::Form form, const void* data, size_t length);

  StringSink& sink_;
  std::vector<Cell> cells_;
  size_t size_ = 0;
  size_t stored_bytes_ = 0;
  size_t inflated_ = 0;
  uint32_t strings_ = 0;
  std::vector<RecurringText> recurring_;
  std::string recurring_bytes_;
  Block<char> narrow_;
  Block<char16_t> wide_;
};

}  // namespace pqlane
