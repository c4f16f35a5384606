#include "pack/json.h"

#include <array>
#include <limits>

#include "pack/decimal.h"

namespace pqlane {
namespace {

/** Cells take up to four times the text's size. */
constexpr size_t kLongestDocument = 16 << 20;
constexpr int kMostDepth = 64;
constexpr int kMostKeys = 100;
/** For the keys of an object and of those around it. */
constexpr size_t kMostKeyBytes = 4096;

constexpr Cell Tagged(JsonTag tag, int64_t payload = 0) {
  return Pair(payload, static_cast<int>(tag));
}

constexpr bool IsSpecial(char byte) {
  return byte == '"' || byte == '\\' || static_cast<uint8_t>(byte) < 0x20;
}

/** The first quote, backslash or control character, or else `end`. */
const char* FindSpecial(const char* at, const char* const end) {
  constexpr uint64_t kOnes = 0x0101010101010101;
  const auto below = [](uint64_t word, uint8_t limit) { return (word - kOnes * limit) & ~word; };
  for (uint64_t word; end - at >= 8; at += 8) {
    std::memcpy(&word, at, sizeof word);
    const uint64_t found =
        (below(word ^ (kOnes * '"'), 1) | below(word ^ (kOnes * '\\'), 1) | below(word, 0x20)) &
        (kOnes * 0x80);
    if (!found) continue;
    // The lowest byte that is marked is a true match. This adds up a 1 for each byte before it.
    const uint64_t before = ((found & (~found + 1)) >> 7) - 1;
    return at + (((before & kOnes) * kOnes) >> 56);
  }
  while (at < end && !IsSpecial(*at)) at++;
  return at;
}

class Parser {
 public:
  Parser(std::string_view text, Packet& packet)
      : at_(text.data()), end_(at_ + text.size()), packet_(packet) {}

  bool Document() { return Value(0) && Peek() == '\0' && at_ == end_; }

 private:
  /** The next byte that is not white space, or NUL at the end. */
  char Peek() {
    for (; at_ < end_; at_++) {
      const char byte = *at_;
      if (byte > ' ' || (byte != ' ' && byte != '\n' && byte != '\t' && byte != '\r')) return byte;
    }
    return '\0';
  }

  bool Skip(char expected) { return Peek() == expected && ++at_; }

  bool Value(int depth) {
    switch (Peek()) {
      case '"':
        return String();
      case '{':
        return depth < kMostDepth && Object(depth + 1);
      case '[':
        return depth < kMostDepth && Array(depth + 1);
      case 't':
        return Word("true", Tagged(JsonTag::kBoolean, 1));
      case 'f':
        return Word("false", Tagged(JsonTag::kBoolean, 0));
      case 'n':
        return Word("null", Tagged(JsonTag::kNull));
      default:
        return Numeral();
    }
  }

  bool Word(std::string_view word, Cell cell) {
    if (std::string_view(at_, end_ - at_).substr(0, word.size()) != word) return false;
    at_ += word.size();
    packet_.Push(cell);
    return true;
  }

  bool Numeral() {
    const auto number = ReadDecimal(at_, end_);
    if (!number) return false;
    const bool is_minus_zero = number->value == 0 && *at_ == '-';
    at_ = number->end;
    if (number->is_whole && std::fabs(number->value) <= std::numeric_limits<int32_t>::max() &&
        !is_minus_zero) {
      packet_.Push(Tagged(JsonTag::kInteger, static_cast<int32_t>(number->value)));
    } else {
      packet_.Push(Tagged(JsonTag::kDouble));
      packet_.Push(Number(number->value));
    }
    return true;
  }

  bool Text(std::string_view text) {
    Cell cell;
    if (packet_.Text(text, cell) != Fault::kNone) return false;
    packet_.Push(cell);
    return true;
  }

  bool String() {
    const char* const quote = at_;
    at_ = FindSpecial(at_ + 1, end_);
    const bool escaped = at_ < end_ && *at_ == '\\';
    while (end_ - at_ >= 2 && *at_ == '\\') at_ = FindSpecial(at_ + 2, end_);
    if (at_ == end_ || *at_++ != '"') return false;
    const std::string_view quoted(quote, at_ - quote);
    if (escaped) packet_.Push(Tagged(JsonTag::kEscaped));
    return Text(escaped ? quoted : quoted.substr(1, quoted.size() - 2));
  }

  bool Array(int depth) {
    at_++;
    const size_t head = packet_.Reserve(1);
    int count = 0;
    if (!Skip(']')) {
      do {
        if (!Value(depth)) return false;
        count++;
      } while (Skip(','));
      if (!Skip(']')) return false;
    }
    packet_.Set(head, Tagged(JsonTag::kArray, count));
    return true;
  }

  bool Object(int depth) {
    at_++;
    const size_t head = packet_.Reserve(2);
    const size_t first_key = keys_used_;
    if (!Skip('}')) {
      int count = 0;
      do {
        if (++count > kMostKeys || !Key() || !Skip(':') || !Value(depth)) return false;
      } while (Skip(','));
      if (!Skip('}')) return false;
    }
    Cell keys;
    const int number = packet_.Recurring({keys_.data() + first_key, keys_used_ - first_key}, keys);
    if (number < 0) return false;
    keys_used_ = first_key;
    packet_.Set(head, Tagged(JsonTag::kObject, number));
    packet_.Set(head + 1, keys);
    return true;
  }

  /** Adds a key that has no escapes to `keys_`, with its closing quote. */
  bool Key() {
    if (!Skip('"')) return false;
    const char* const quote = FindSpecial(at_, end_);
    const size_t length = quote - at_ + 1;
    if (quote == end_ || *quote != '"' || length > kMostKeyBytes - keys_used_) return false;
    std::memcpy(keys_.data() + keys_used_, at_, length);
    keys_used_ += length;
    at_ += length;
    return true;
  }

  const char* at_;
  const char* const end_;
  Packet& packet_;
  std::array<char, kMostKeyBytes> keys_;
  size_t keys_used_ = 0;
};

}  // namespace

bool PackJson(std::string_view text, Packet& packet, Cell& cell) {
  const size_t first = packet.size();
  if (text.size() <= kLongestDocument && Parser(text, packet).Document()) {
    cell = Parsed(first, static_cast<uint32_t>(Kind::kJsonTree));
    return true;
  }
  packet.Truncate(first);
  return false;
}

}  // namespace pqlane
