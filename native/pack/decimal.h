// Reads decimal numbers as JavaScript's Number() does.
#pragma once

#include <charconv>
#include <cstdint>
#include <optional>

namespace pqlane {

constexpr bool IsDigit(char byte) { return byte >= '0' && byte <= '9'; }

/** A number in JSON's grammar, which includes all that the server prints for a finite float. */
struct DecimalText {
  const char* end;
  double value;
  /** Whether it has neither a fraction nor an exponent. */
  bool is_whole;
};

/**
 * Reads the number that starts at `first`. Gives nothing if there is none, or if a double might not
 * hold it: its whole part has more than 15 digits, its exponent more than 2, or it is very long.
 */
inline std::optional<DecimalText> ReadDecimal(const char* const first, const char* const end) {
  constexpr int kExactDigits = 15, kMostDigits = 40;
  static constexpr double kPowers[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  const char* at = first;
  uint64_t mantissa = 0;
  const auto skip = [&](char byte) { return at < end && *at == byte && ++at; };
  const auto digits = [&] {
    const char* const start = at;
    for (; at < end && IsDigit(*at); at++) mantissa = mantissa * 10 + (*at - '0');
    return at - start;
  };

  const bool negative = skip('-');
  const auto whole = skip('0') ? 1 : digits();
  if (whole == 0 || whole > kExactDigits) return std::nullopt;
  const bool has_point = skip('.');
  const auto fraction = has_point ? digits() : 0;
  if ((has_point && fraction == 0) || whole + fraction > kMostDigits) return std::nullopt;

  if (skip('e') || skip('E')) {
    if (!skip('+')) skip('-');
    const auto exponent = digits();
    if (exponent == 0 || exponent > 2) return std::nullopt;
  } else if (whole + fraction <= kExactDigits) {
    // Both operands are exact, so the quotient is rounded once, to the nearest double.
    const double size = static_cast<double>(mantissa) / kPowers[fraction];
    return DecimalText{at, negative ? -size : size, !has_point};
  }
#ifdef __cpp_lib_to_chars
  double value;
  if (std::from_chars(first, at, value).ec == std::errc()) return DecimalText{at, value, false};
#endif
  return std::nullopt;
}

}  // namespace pqlane
