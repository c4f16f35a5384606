#include "pack/parse.h"

#include <limits>
#include <string>

#include "pack/decimal.h"
#include "pack/json.h"

namespace pqlane {
namespace {

/** A parsed value is held twice, which is not worth it for a huge one. */
constexpr size_t kLongestParsed = 1 << 20;

constexpr uint32_t Of(Kind kind) { return static_cast<uint32_t>(kind); }
constexpr uint32_t ArrayOf(Kind kind) { return Of(Kind::kArray) | Of(kind) << 8; }

struct KnownType {
  uint32_t oid;
  uint32_t array_oid;
  Kind kind;
};

/** The commonest come first. */
constexpr KnownType kKnownTypes[] = {
    {23, 1007, Kind::kInt4},        {25, 1009, Kind::kText},        {20, 1016, Kind::kInt8},
    {1184, 1185, Kind::kTimestamp},                             // timestamptz
    {16, 1000, Kind::kBool},        {1043, 1015, Kind::kText},  // varchar
    {1700, 1231, Kind::kNumeric},   {3802, 3807, Kind::kJsonbTree}, {701, 1022, Kind::kFloat8},
    {1114, 1115, Kind::kTimestamp}, {21, 1005, Kind::kInt2},        {700, 1021, Kind::kFloat4},
    {114, 199, Kind::kJsonTree},
};

bool Skip(std::string_view& text, char expected) {
  if (text.empty() || text.front() != expected) return false;
  text.remove_prefix(1);
  return true;
}

/** Takes only the digits that the value prints as, so not "01" or "-0". */
template <typename T>
bool ReadInteger(std::string_view text, T& value) {
  constexpr size_t kMostDigits = 19;
  const bool negative = Skip(text, '-');
  if (text.empty() || text.size() > kMostDigits) return false;
  if (text[0] == '0' && (negative || text.size() > 1)) return false;
  uint64_t size = 0;
  for (const char byte : text) {
    if (!IsDigit(byte)) return false;
    size = size * 10 + (byte - '0');
  }
  value = static_cast<T>(negative ? 0 - size : size);
  return size - negative <= static_cast<uint64_t>(std::numeric_limits<T>::max());
}

template <typename T>
bool ParseInt32(std::string_view text, Cell& cell) {
  T value = 0;
  const bool valid = ReadInteger(text, value);
  cell = Pair(value, 0);
  return valid;
}

bool ParseFloat(std::string_view text, Cell& cell) {
  const char* const end = text.data() + text.size();
  const auto number = ReadDecimal(text.data(), end);
  if (!number || number->end != end) return false;
  cell = Number(number->value);
  return number->is_whole || text.find('E') == text.npos;
}

bool SkipDigits(std::string_view& text) {
  const size_t before = text.size();
  while (!text.empty() && IsDigit(text.front())) text.remove_prefix(1);
  return text.size() < before;
}

bool IsFiniteNumeric(std::string_view text) {
  Skip(text, '-');
  return SkipDigits(text) && (!Skip(text, '.') || SkipDigits(text)) && text.empty();
}

/** The number that the two bytes at `at` spell, or more than 99 if they are not digits. */
int TwoDigits(std::string_view text, size_t at) {
  const bool valid = IsDigit(text[at]) && IsDigit(text[at + 1]);
  return valid ? (text[at] - '0') * 10 + (text[at + 1] - '0') : 100;
}

/** Takes two digits that make a number up to `most`. */
bool TakePair(std::string_view& text, int most, int& value) {
  if (text.size() < 2) return false;
  value = TwoDigits(text, 0);
  text.remove_prefix(2);
  return value <= most;
}

/** Days since 1970, for a year from 1 on. */
int64_t DayNumber(int year, int month, int day) {
  // Counted from March, so that a leap day ends its year.
  const int years = year - (month <= 2);
  const int in_year = (153 * (month + (month <= 2 ? 9 : -3)) + 2) / 5 + day - 1;
  constexpr int kDaysBefore1970 = 719'468;
  return years * 365 + years / 4 - years / 100 + years / 400 + in_year - kDaysBefore1970;
}

/** Takes `.123456`, if it is there, rounded down to milliseconds. */
bool TakeFraction(std::string_view& text, int& milliseconds) {
  milliseconds = 0;
  if (!Skip(text, '.')) return true;
  size_t digits = 0;
  for (int worth = 100; digits < text.size() && IsDigit(text[digits]); digits++, worth /= 10) {
    milliseconds += (text[digits] - '0') * worth;
  }
  text.remove_prefix(digits);
  return digits >= 1 && digits <= 6;
}

/** Takes `+05` or `-03:30`, if it is there. */
bool TakeZone(std::string_view& text, int& minutes_east) {
  minutes_east = 0;
  const bool west = Skip(text, '-');
  if (!west && !Skip(text, '+')) return true;
  int hours, minutes = 0;
  if (!TakePair(text, 23, hours) || (Skip(text, ':') && !TakePair(text, 59, minutes))) return false;
  minutes_east = (west ? -1 : 1) * (hours * 60 + minutes);
  return true;
}

bool ParseTimestamp(std::string_view text, Cell& cell) {
  constexpr size_t kFixed = sizeof "2024-02-29 23:59:59" - 1;
  if (text.size() < kFixed || text[4] != '-' || text[7] != '-' || text[10] != ' ' ||
      text[13] != ':' || text[16] != ':') {
    return false;
  }
  const int century = TwoDigits(text, 0), year = TwoDigits(text, 2), month = TwoDigits(text, 5),
            day = TwoDigits(text, 8), hour = TwoDigits(text, 11), minute = TwoDigits(text, 14),
            second = TwoDigits(text, 17);
  if (century < 10 || century > 99 || year > 99 || month < 1 || month > 12 || day < 1 || day > 31 ||
      hour > 23 || minute > 59 || second > 59) {
    return false;
  }
  text.remove_prefix(kFixed);
  int milliseconds, minutes_east;
  if (!TakeFraction(text, milliseconds) || !TakeZone(text, minutes_east) || !text.empty()) {
    return false;
  }
  const int64_t minutes =
      (DayNumber(century * 100 + year, month, day) * 24 + hour) * 60 + minute - minutes_east;
  cell = Number(static_cast<double>((minutes * 60 + second) * 1000 + milliseconds));
  return true;
}

/** `cell` comes with the text, if that has been stored, and otherwise NULL. */
bool ParseScalar(Kind kind, std::string_view text, Packet& packet, Cell& cell) {
  switch (kind) {
    case Kind::kText:
      return packet.Text(text, cell) == Fault::kNone;
    case Kind::kNumeric:
      return IsFiniteNumeric(text) &&
             (cell != kNullCell || packet.Text(text, cell) == Fault::kNone);
    case Kind::kBool:
      cell = Pair(text == "t", 0);
      return text == "t" || text == "f";
    case Kind::kInt2:
      return ParseInt32<int16_t>(text, cell);
    case Kind::kInt4:
      return ParseInt32<int32_t>(text, cell);
    case Kind::kInt8: {
      int64_t value;
      if (!ReadInteger(text, value)) return false;
      cell = Pair(packet.size(), 1);
      packet.Push(static_cast<Cell>(value));
      return true;
    }
    case Kind::kFloat4:
    case Kind::kFloat8:
      return ParseFloat(text, cell);
    case Kind::kTimestamp:
      return ParseTimestamp(text, cell);
    case Kind::kJsonTree:
    case Kind::kJsonbTree:
      return PackJson(text, packet, cell);
    default:
      return false;
  }
}

/** Takes an array's next element, with any quotes and escapes. Empty if it is not a usual one. */
std::string_view TakeElement(std::string_view& text) {
  size_t end = 0;
  if (!text.empty() && text[0] == '"') {
    for (end = 1; end < text.size() && text[end] != '"'; end++) end += text[end] == '\\';
    if (end++ >= text.size()) return {};
  } else {
    const auto is_bare = [](char byte) { return byte != ',' && byte != '{' && byte != '}'; };
    while (end < text.size() && is_bare(text[end])) end++;
  }
  const std::string_view element = text.substr(0, end);
  text.remove_prefix(end);
  return element;
}

bool ParseElement(Kind kind, std::string_view element, Packet& packet, Cell& cell) {
  cell = kNullCell;
  if (element == "NULL") return true;
  if (element[0] != '"') return ParseScalar(kind, element, packet, cell);
  element = element.substr(1, element.size() - 2);
  if (element.find('\\') == element.npos) return ParseScalar(kind, element, packet, cell);
  std::string plain;
  for (size_t i = 0; i < element.size(); i++) plain += element[i += element[i] == '\\'];
  return ParseScalar(kind, plain, packet, cell);
}

/** Takes only an array of at most one dimension, with no bounds. */
bool ParseArray(Kind element, std::string_view text, Packet& packet, Cell& cell) {
  cell = Pair(packet.size(), text != "{}");
  if (text == "{}") return true;
  if (!Skip(text, '{')) return false;
  // The elements' own parts follow them all, so they are counted first.
  size_t count = 0;
  std::string_view rest = text;
  do {
    if (TakeElement(rest).empty()) return false;
    count++;
  } while (Skip(rest, ','));
  if (rest != "}") return false;

  packet.Push(Pair(count, 1));
  const size_t first = packet.Reserve(count);
  for (size_t i = 0; i < count; i++, text.remove_prefix(1)) {
    Cell item;
    if (!ParseElement(element, TakeElement(text), packet, item)) return false;
    packet.Set(first + i, item);
  }
  return true;
}

}  // namespace

uint32_t TextKinds(uint32_t type) {
  for (const KnownType& known : kKnownTypes) {
    if (type == known.oid) return known.kind == Kind::kText ? 0 : Of(known.kind);
    if (type == known.array_oid) return ArrayOf(known.kind);
  }
  return 0;
}

Fault PackText(uint32_t kinds, std::string_view text, Packet& packet, Cell& cell) {
  const Fault fault = packet.Text(text, cell);
  if (kinds == 0 || fault != Fault::kNone || text.size() > kLongestParsed) return fault;
  const size_t parts = packet.Reserve(2);
  const auto kind = static_cast<Kind>(kinds & 0xFF);
  Cell value = cell;
  if (kind == Kind::kArray ? ParseArray(static_cast<Kind>(kinds >> 8), text, packet, value)
                           : ParseScalar(kind, text, packet, value)) {
    packet.Set(parts, cell);
    packet.Set(parts + 1, value);
    cell = Parsed(parts, kinds);
  } else {
    packet.Truncate(parts);
  }
  return Fault::kNone;
}

}  // namespace pqlane
