#include "pack/numbers.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <string>

#include "pack/bytes.h"

namespace pqlane {
namespace {

constexpr int kFloat4Digits = 9;
/** In characters. */
constexpr size_t kOrdinaryNumeric = 64;

struct Decimal {
  double value;
  int digits;
};

/** Reads to_chars' scientific notation. Dropping the point keeps strtod free of the locale. */
Decimal ReadScientific(const char* text, const char* end) {
  char plain[32];
  char* out = plain;
  for (; *text != 'e'; text++) {
    if (*text != '.') *out++ = *text;
  }
  const int digits = static_cast<int>(out - plain);
  int exponent = 0;
  std::from_chars(text + (text[1] == '+' ? 2 : 1), end, exponent);
  *out++ = 'e';
  *std::to_chars(out, plain + sizeof plain - 1, exponent - digits + 1).ptr = '\0';
  return {std::strtod(plain, nullptr), digits};
}

struct Numeric {
  enum Sign : uint16_t {
    kPositive = 0,
    kNegative = 0x4000,
    kNaN = 0xC000,
    kInfinity = 0xD000,
    kMinusInfinity = 0xF000,
  };
  static constexpr int kLargestScale = 0x3FFF;

  /** Base 10000; the first counts 10000^weight. */
  const char* groups;
  int count;
  int weight;
  int scale;
  bool negative;

  size_t LongestText() const { return 4 * std::max(weight + 1, 1) + scale + 6; }

  /** Returns the text's length, or 0 if a group is out of range. */
  size_t Format(char* const first) const {
    bool valid = true;
    const auto group = [&](int index) -> unsigned {
      const unsigned value = index >= 0 && index < count ? Load<uint16_t>(groups + 2 * index) : 0;
      valid &= value <= 9999;
      return value % 10000;
    };
    const auto write_four = [](char* at, unsigned value) {
      for (int i = 3; i >= 0; i--, value /= 10) at[i] = static_cast<char>('0' + value % 10);
    };

    char* out = first;
    if (negative) *out++ = '-';
    out = std::to_chars(out, out + 4, weight < 0 ? 0 : group(0)).ptr;
    for (int index = 1; index <= weight; index++, out += 4) write_four(out, group(index));
    if (scale > 0) {
      *out++ = '.';
      for (int done = 0; done < scale; done += 4) {
        write_four(out + done, group(weight + 1 + done / 4));
      }
      out += scale;
    }
    return valid ? out - first : 0;
  }
};

}  // namespace

double WidenFloat4(float value) {
  const float size = std::fabs(value);
  if (!std::isfinite(size) || (size < 1e7f && size == std::trunc(size))) return value;

  char text[32];
  char* const limit = text + sizeof text;
  constexpr auto kScientific = std::chars_format::scientific;
  Decimal decimal = ReadScientific(text, std::to_chars(text, limit, size, kScientific).ptr);
  // The server never prints a decimal that lies exactly halfway to the next float; to_chars may.
  const double below = (double{size} + std::nextafter(size, 0.0f)) / 2;
  const double above = (double{size} + std::nextafter(size, INFINITY)) / 2;
  while ((decimal.value <= below || decimal.value >= above) && decimal.digits < kFloat4Digits) {
    decimal =
        ReadScientific(text, std::to_chars(text, limit, size, kScientific, decimal.digits).ptr);
  }
  return std::copysign(decimal.value, value);
}

Fault PackNumeric(std::string_view bytes, Packet& packet, Cell& cell) {
  uint16_t count, sign, scale;
  int16_t weight;
  if (!Take(bytes, count) || !Take(bytes, weight) || !Take(bytes, sign) || !Take(bytes, scale) ||
      bytes.size() != size_t{count} * 2) {
    return Fault::kMalformed;
  }
  if (sign == Numeric::kNaN) return packet.Text("NaN", cell);
  if (sign == Numeric::kInfinity) return packet.Text("Infinity", cell);
  if (sign == Numeric::kMinusInfinity) return packet.Text("-Infinity", cell);
  if ((sign != Numeric::kPositive && sign != Numeric::kNegative) ||
      scale > Numeric::kLargestScale) {
    return Fault::kMalformed;
  }

  const Numeric numeric{bytes.data(), count, weight, scale, sign == Numeric::kNegative};
  const size_t most = numeric.LongestText();
  // Zeros are not sent, so ten bytes can stand for a hundred thousand digits.
  if (most > kOrdinaryNumeric && !packet.Inflate(most)) return Fault::kTooLong;
  if (most <= Packet::kLongestShared) {
    const size_t length = numeric.Format(packet.BeginAscii(most));
    cell = packet.EndAscii(length);
    return length > 0 ? Fault::kNone : Fault::kMalformed;
  }
  std::string text(most, '\0');
  text.resize(numeric.Format(text.data()));
  return text.empty() ? Fault::kMalformed : packet.Text(text, cell);
}

}  // namespace pqlane
