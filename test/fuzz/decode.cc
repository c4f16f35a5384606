// libFuzzer's entry to the value decoders. An input is four bytes of kinds, then the value, which
// is read both as binary and as text.
// Besides what the sanitizers see, it checks that TypeScript could follow every cell.
#include "pack/decode.h"

#include <algorithm>
#include <cassert>
#include <codecvt>
#include <locale>
#include <map>
#include <string>

#include "common.h"
#include "pack/bytes.h"
#include "pack/parse.h"

namespace pqlane {
namespace {

/** Plays the part of lib/types. */
class Reader final : public StringSink {
 public:
  Packet packet{*this};

  void Store(uint32_t index, Form form, const void* data, size_t length) override {
    const auto* const wide = static_cast<const char16_t*>(data);
    const auto* const narrow = static_cast<const uint8_t*>(data);
    std::u16string units = form == Form::kUtf16 ? std::u16string(wide, length)
                                                : std::u16string(narrow, narrow + length);
    const bool fresh = stored_.emplace(index, std::move(units)).second;
    assert(fresh);
  }

  std::u16string Text(Cell cell) const {
    const std::u16string& block = stored_.at(High(cell));
    if (Low(cell) < 0) return block;
    const size_t start = Low(cell) >> 16, end = Low(cell) & 0xFFFF;
    assert(start <= end && end <= block.size());
    return block.substr(start, end - start);
  }

  void Follow(uint32_t kinds, Cell cell) const {
    if (cell == kNullCell) return;
    const size_t first = Low(cell), count = High(cell);
    switch (static_cast<Kind>(kinds & 0xFF)) {
      case Kind::kText:
      case Kind::kInt8Text:
      case Kind::kNumeric:
      case Kind::kUuid:
      case Kind::kBytes:
      case Kind::kJsonb:
        Text(cell);
        return;
      case Kind::kInt8:
      case Kind::kTimeTz:
      case Kind::kInterval:
      case Kind::kFloats:
      case Kind::kPath:
      case Kind::kPolygon:
        assert(first + count <= packet.size());
        return;
      case Kind::kArray: {
        size_t elements = count > 0;
        for (size_t i = 0; i < count; i++) elements *= Low(At(first + i));
        return FollowEach(kinds >> 8, first + count, elements);
      }
      case Kind::kJsonTree:
      case Kind::kJsonbTree:
        if (High(cell) < 0) {
          FollowJson(first);
        } else {
          Text(cell);
        }
        return;
      case Kind::kRange:
        return FollowEach(kinds >> 8, first + 1, 2);
      case Kind::kMultirange:
        return FollowEach(kinds >> 8, first, count);
      default:
        // TypeScript tells NULL by the high word alone.
        assert(High(cell) != High(kNullCell));
    }
  }

  Cell At(size_t index) const {
    assert(index < packet.size());
    return packet.data()[index];
  }

 private:
  /** Gives the index after the value. */
  size_t FollowJson(size_t index) const {
    const Cell cell = At(index++);
    if (High(cell) >= 0) return Text(cell), index;
    ptrdiff_t values = 0;
    switch (static_cast<JsonTag>(High(cell))) {
      case JsonTag::kObject: {
        const std::u16string keys = Text(At(index++));
        values = std::count(keys.begin(), keys.end(), u'"');
        break;
      }
      case JsonTag::kArray:
        values = Low(cell);
        break;
      case JsonTag::kEscaped:
        Text(At(index++));
        break;
      case JsonTag::kDouble:
        At(index++);
        break;
      default:
        assert(High(cell) >= static_cast<int>(JsonTag::kInteger));
    }
    while (values-- > 0) index = FollowJson(index);
    return index;
  }
  void FollowEach(uint32_t kinds, size_t first, size_t count) const {
    for (size_t i = 0; i < count; i++) Follow(kinds, At(first + i));
  }

  std::map<uint32_t, std::u16string> stored_;
};

/** For the kinds whose bytes can be rebuilt from their value. */
void CheckRoundTrip(Kind kind, std::string_view bytes, const Reader& reader, Cell cell) {
  if (kind == Kind::kText) {
    std::wstring_convert<std::codecvt_utf8_utf16<char16_t>, char16_t> converter;
    assert(converter.to_bytes(reader.Text(cell)) == bytes);
  } else if (kind == Kind::kFloat4) {
    double widened;
    std::memcpy(&widened, &cell, sizeof widened);
    const float original = Load<float>(bytes.data());
    assert(std::isnan(original) ? std::isnan(widened) : static_cast<float>(widened) == original);
  }
}

/** For the kinds whose text the C library can read too. */
void CheckParsed(Kind kind, const std::string& text, Cell cell) {
  if (kind == Kind::kFloat4 || kind == Kind::kFloat8) {
    assert(cell == Number(std::strtod(text.c_str(), nullptr)));
  } else if (kind == Kind::kInt2 || kind == Kind::kInt4) {
    assert(std::to_string(Low(cell)) == text);
  }
}

void Parse(uint32_t kinds, std::string_view text) {
  Reader reader;
  Cell cell = kNullCell;
  // TextKinds gives no more than an array and its element.
  kinds &= 0xFFFF;
  if (PackText(kinds, text, reader.packet, cell) != Fault::kNone) return;
  reader.packet.SealBlocks();
  const bool parsed = High(cell) < 0;
  CheckRoundTrip(Kind::kText, text, reader, parsed ? reader.At(Low(cell)) : cell);
  if (!parsed) return;
  assert(cell == Parsed(Low(cell), kinds));
  const Cell value = reader.At(Low(cell) + 1);
  reader.Follow(kinds, value);
  CheckParsed(static_cast<Kind>(kinds & 0xFF), std::string(text), value);
}

void Decode(uint32_t kinds, std::string_view input) {
  Reader reader;
  Cell cell = kNullCell;
  if (PackValue(kinds, input, reader.packet, cell) != Fault::kNone) return;
  reader.packet.SealBlocks();
  assert(cell != kNullCell);
  reader.Follow(kinds, cell);
  CheckRoundTrip(static_cast<Kind>(kinds & 0xFF), input, reader, cell);
  tally.valid[kinds & 0xFF]++;
}

}  // namespace
}  // namespace pqlane

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  std::string_view input(reinterpret_cast<const char*>(data), size);
  if (uint32_t kinds; pqlane::Take(input, kinds)) {
    pqlane::Decode(kinds, input);
    pqlane::Parse(kinds, input);
  }
  return 0;
}
