#include "pack/decode.h"

#include <array>
#include <charconv>
#include <initializer_list>
#include <limits>

#include "pack/bytes.h"
#include "pack/json.h"
#include "pack/numbers.h"

namespace pqlane {
namespace {

constexpr int kMostDimensions = 6;
constexpr int64_t kUnixMillisecondsAt2000 = 946'684'800'000;

enum RangeFlag : uint8_t { kEmpty = 0x01, kNoLower = 0x08, kNoUpper = 0x10 };

template <typename T, typename Convert>
Fault PackFixed(std::string_view bytes, Cell& cell, Convert convert) {
  if (bytes.size() != sizeof(T)) return Fault::kMalformed;
  cell = convert(Load<T>(bytes.data()));
  return Fault::kNone;
}

Cell Int32(int32_t value) { return Pair(value, 0); }

Cell Parts(Packet& packet, std::initializer_list<Cell> parts) {
  const size_t first = packet.size();
  for (const Cell part : parts) packet.Push(part);
  return Pair(first, parts.size());
}

Cell UnixMilliseconds(int64_t microseconds) {
  if (microseconds == std::numeric_limits<int64_t>::max()) return Number(INFINITY);
  if (microseconds == std::numeric_limits<int64_t>::min()) return Number(-INFINITY);
  const int64_t floored = microseconds / 1000 - (microseconds % 1000 < 0);
  return Number(static_cast<double>(floored + kUnixMillisecondsAt2000));
}

Cell Digits(int64_t value, Packet& packet) {
  constexpr size_t kMost = 20;
  char* const text = packet.BeginAscii(kMost);
  return packet.EndAscii(std::to_chars(text, text + kMost, value).ptr - text);
}

constexpr auto kHexPairs = [] {
  std::array<std::array<char, 2>, 256> pairs{};
  for (int i = 0; i < 256; i++) pairs[i] = {"0123456789abcdef"[i >> 4], "0123456789abcdef"[i & 15]};
  return pairs;
}();

Fault PackUuid(std::string_view bytes, Packet& packet, Cell& cell) {
  static constexpr uint8_t kOffsets[] = {0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34};
  constexpr size_t kLength = 36;
  if (bytes.size() != sizeof kOffsets) return Fault::kMalformed;
  char* const text = packet.BeginAscii(kLength);
  text[8] = text[13] = text[18] = text[23] = '-';
#pragma GCC unroll 16
  for (size_t i = 0; i < sizeof kOffsets; i++) {
    std::memcpy(text + kOffsets[i], kHexPairs[static_cast<uint8_t>(bytes[i])].data(), 2);
  }
  cell = packet.EndAscii(kLength);
  return Fault::kNone;
}

/** Packs the float8s that fill `bytes`, as parts that continue from the cell at `first`. */
Fault PackFloats(std::string_view bytes, size_t first, Packet& packet, Cell& cell) {
  for (double value; Take(bytes, value);) packet.Push(Number(value));
  cell = Pair(first, packet.size() - first);
  return bytes.empty() ? Fault::kNone : Fault::kMalformed;
}

Fault PackPoints(std::string_view bytes, size_t first, Packet& packet, Cell& cell) {
  uint32_t count;
  if (!Take(bytes, count) || bytes.size() != size_t{count} * 16) return Fault::kMalformed;
  return PackFloats(bytes, first, packet, cell);
}

/** Packs a length-prefixed value from the front of `bytes` into the reserved cell at `index`. */
Fault PackElement(uint32_t kinds, std::string_view& bytes, Packet& packet, size_t index) {
  int32_t length;
  if (!Take(bytes, length) || length < -1 || length > static_cast<int64_t>(bytes.size())) {
    return Fault::kMalformed;
  }
  Cell cell = kNullCell;
  if (length >= 0) {
    const Fault fault = PackValue(kinds, bytes.substr(0, length), packet, cell);
    if (fault != Fault::kNone) return fault;
    bytes.remove_prefix(length);
  }
  packet.Set(index, cell);
  return Fault::kNone;
}

/** Appends `count` elements, which must fill `bytes`. */
Fault PackElements(uint32_t kinds, std::string_view bytes, size_t count, Packet& packet) {
  if (count > bytes.size() / sizeof(int32_t)) return Fault::kMalformed;
  const size_t first = packet.Reserve(count);
  for (size_t i = 0; i < count; i++) {
    const Fault fault = PackElement(kinds, bytes, packet, first + i);
    if (fault != Fault::kNone) return fault;
  }
  return bytes.empty() ? Fault::kNone : Fault::kMalformed;
}

Fault PackArray(uint32_t element, std::string_view bytes, Packet& packet, Cell& cell) {
  uint32_t dimensions, has_nulls, element_oid;
  if (!Take(bytes, dimensions) || !Take(bytes, has_nulls) || !Take(bytes, element_oid) ||
      dimensions > kMostDimensions) {
    return Fault::kMalformed;
  }
  cell = Pair(packet.size(), dimensions);
  size_t count = dimensions > 0;
  for (uint32_t i = 0; i < dimensions; i++) {
    int32_t length, lower_bound;
    if (!Take(bytes, length) || !Take(bytes, lower_bound) || length < 1) return Fault::kMalformed;
    count *= length;
    if (count > bytes.size()) return Fault::kMalformed;
    packet.Push(Pair(length, lower_bound));
  }
  return PackElements(element, bytes, count, packet);
}

Fault PackRange(uint32_t element, std::string_view bytes, Packet& packet, Cell& cell) {
  uint8_t flags;
  if (!Take(bytes, flags)) return Fault::kMalformed;
  size_t bound = packet.size();
  cell = Parts(packet, {Int32(flags), kNullCell, kNullCell});
  for (const RangeFlag absent : {kNoLower, kNoUpper}) {
    bound++;
    if (flags & (kEmpty | absent)) continue;
    const Fault fault = PackElement(element, bytes, packet, bound);
    if (fault != Fault::kNone) return fault;
  }
  return bytes.empty() ? Fault::kNone : Fault::kMalformed;
}

Fault PackDocument(std::string_view text, Packet& packet, Cell& cell) {
  return PackJson(text, packet, cell) ? Fault::kNone : packet.Text(text, cell);
}

/** The kinds that take several cells. */
Fault PackCompound(uint32_t kinds, std::string_view bytes, Packet& packet, Cell& cell) {
  const char* const data = bytes.data();
  const size_t first = packet.size();
  switch (static_cast<Kind>(kinds & 0xFF)) {
    case Kind::kInt8:
      // Any 64 bits are a valid int8, so in the row's own cell one value would read as NULL.
      return PackFixed<Cell>(bytes, cell, [&](Cell value) { return Parts(packet, {value}); });
    case Kind::kTimeTz:
      if (bytes.size() != 12) return Fault::kMalformed;
      cell = Parts(packet, {Load<Cell>(data), Int32(Load<int32_t>(data + 8))});
      return Fault::kNone;
    case Kind::kInterval:
      if (bytes.size() != 16) return Fault::kMalformed;
      cell = Parts(packet,
                   {Load<Cell>(data), Pair(Load<int32_t>(data + 8), Load<int32_t>(data + 12))});
      return Fault::kNone;
    case Kind::kFloats:
      return PackFloats(bytes, first, packet, cell);
    case Kind::kPolygon:
      return PackPoints(bytes, first, packet, cell);
    case Kind::kPath: {
      uint8_t closed;
      if (!Take(bytes, closed)) return Fault::kMalformed;
      packet.Push(Number(closed));
      return PackPoints(bytes, first, packet, cell);
    }
    case Kind::kArray:
      return PackArray(kinds >> 8, bytes, packet, cell);
    case Kind::kRange:
      return PackRange(kinds >> 8, bytes, packet, cell);
    case Kind::kMultirange: {
      uint32_t count;
      if (!Take(bytes, count)) return Fault::kMalformed;
      cell = Pair(first, count);
      return PackElements(kinds >> 8, bytes, count, packet);
    }
    default:
      return Fault::kMalformed;
  }
}

}  // namespace

Fault PackValue(uint32_t kinds, std::string_view bytes, Packet& packet, Cell& cell) {
  switch (static_cast<Kind>(kinds & 0xFF)) {
    case Kind::kText:
      return packet.Text(bytes, cell);
    case Kind::kBool:
      return PackFixed<uint8_t>(bytes, cell, [](uint8_t value) { return Int32(value != 0); });
    case Kind::kInt2:
      return PackFixed<int16_t>(bytes, cell, Int32);
    case Kind::kInt4:
      return PackFixed<int32_t>(bytes, cell, Int32);
    case Kind::kInt8Text:
      return PackFixed<int64_t>(bytes, cell, [&](int64_t value) { return Digits(value, packet); });
    case Kind::kFloat4:
      return PackFixed<float>(bytes, cell, [](float value) { return Number(WidenFloat4(value)); });
    case Kind::kFloat8:
      return PackFixed<double>(bytes, cell, Number);
    case Kind::kTimestamp:
      return PackFixed<int64_t>(bytes, cell, UnixMilliseconds);
    case Kind::kNumeric:
      return PackNumeric(bytes, packet, cell);
    case Kind::kUuid:
      return PackUuid(bytes, packet, cell);
    case Kind::kBytes:
      cell = packet.Bytes(bytes);
      return Fault::kNone;
    case Kind::kJsonb:
      if (bytes.empty() || bytes[0] != 1) return Fault::kMalformed;
      return packet.Text(bytes.substr(1), cell);
    case Kind::kJsonbTree:
      if (bytes.empty() || bytes[0] != 1) return Fault::kMalformed;
      return PackDocument(bytes.substr(1), packet, cell);
    case Kind::kJsonTree:
      return PackDocument(bytes, packet, cell);
    default:
      return PackCompound(kinds, bytes, packet, cell);
  }
}

}  // namespace pqlane
