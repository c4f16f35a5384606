#include "libpq/commands.h"

#include <charconv>

namespace pqlane {

size_t CommandReader::Count() {
  const size_t count = Word();
  if (count > rest_.size() / sizeof(uint32_t)) throw std::invalid_argument("truncated command");
  return count;
}

std::string_view CommandReader::Bytes() {
  const size_t length = Word();
  const char* const data = Skip((length + 4) & ~size_t{3});
  if (data[length] != '\0') throw std::invalid_argument("unterminated string in command");
  return {data, length};
}

std::vector<Oid> CommandReader::Oids() {
  std::vector<Oid> oids(Count());
  for (Oid& oid : oids) oid = Word();
  return oids;
}

Plan CommandReader::ReadPlan() {
  Plan plan(Count() / 2);
  for (PlannedColumn& column : plan) column = {Word(), Word()};
  return plan;
}

void CommandReader::ReadParameters(Parameters& parameters) {
  const size_t count = Count();
  parameters.values.resize(count);
  parameters.lengths.resize(count);
  parameters.formats.resize(count);
  parameters.digits.resize(count);
  for (size_t i = 0; i < count; i++) {
    const auto tag = static_cast<ParamTag>(Word());
    std::string_view value;
    if (tag == ParamTag::kInt32) {
      char* const text = parameters.digits[i].data();
      *std::to_chars(text, text + 11, static_cast<int32_t>(Word())).ptr = '\0';
      value = text;
    } else if (tag == ParamTag::kFloat64) {
      double number;
      std::memcpy(&number, Skip(sizeof number), sizeof number);
      char* const text = parameters.digits[i].data();
      const auto [end, error] = std::to_chars(text, text + 31, number, std::chars_format::fixed);
      if (error != std::errc()) throw std::invalid_argument("a number is too long to print");
      *end = '\0';
      value = text;
    } else if (tag != ParamTag::kNull) {
      value = Bytes();
    }
    parameters.values[i] = value.data();
    parameters.lengths[i] = static_cast<int>(value.size());
    parameters.formats[i] = tag == ParamTag::kBinary;
  }
}

}  // namespace pqlane
