#include "pack/packet.h"

#include <memory>
#include <optional>

namespace pqlane {
namespace {

/** V8's limit on 64-bit platforms, in UTF-16 code units. */
constexpr size_t kLongestString = (size_t{1} << 29) - 24;
constexpr uint64_t kHighBits = 0x8080808080808080;

uint64_t Word(const void* at) {
  uint64_t word;
  std::memcpy(&word, at, sizeof word);
  return word;
}

bool IsAscii(std::string_view text) {
  uint64_t seen = 0;
  if (text.size() < 8) {
    for (const char byte : text) seen |= static_cast<uint8_t>(byte);
  } else {
    for (size_t i = 0; i + 8 < text.size(); i += 8) seen |= Word(text.data() + i);
    seen |= Word(text.data() + text.size() - 8);
  }
  return (seen & kHighBits) == 0;
}

/** Writes at most text.size() units and returns how many, or nothing for invalid UTF-8. */
std::optional<size_t> ToUtf16(std::string_view text, char16_t* const first) {
  const auto* in = reinterpret_cast<const uint8_t*>(text.data());
  const uint8_t* const end = in + text.size();
  const auto continues = [&](int offset) { return (in[offset] & 0xC0) == 0x80; };
  char16_t* out = first;
  while (in < end) {
    const uint32_t lead = *in;
    const ptrdiff_t left = end - in;
    if (lead < 0x80) {
      if (left >= 8 && (Word(in) & kHighBits) == 0) {
        for (int i = 0; i < 8; i++) out[i] = in[i];
        in += 8;
        out += 8;
      } else {
        *out++ = *in++;
      }
    } else if (lead < 0xE0) {
      if (lead < 0xC2 || left < 2 || !continues(1)) return std::nullopt;
      *out++ = (lead & 0x1F) << 6 | (in[1] & 0x3F);
      in += 2;
    } else if (lead < 0xF0) {
      if (left < 3 || !continues(1) || !continues(2)) return std::nullopt;
      const uint32_t point = (lead & 0x0F) << 12 | (in[1] & 0x3F) << 6 | (in[2] & 0x3F);
      if (point < 0x800 || (point & 0xF800) == 0xD800) return std::nullopt;
      *out++ = point;
      in += 3;
    } else {
      if (left < 4 || !continues(1) || !continues(2) || !continues(3)) return std::nullopt;
      const uint32_t point =
          (lead & 0x0F) << 18 | (in[1] & 0x3F) << 12 | (in[2] & 0x3F) << 6 | (in[3] & 0x3F);
      if (point < 0x10000 || point > 0x10FFFF) return std::nullopt;
      *out++ = 0xD7C0 + (point >> 10);
      *out++ = 0xDC00 | (point & 0x3FF);
      in += 4;
    }
  }
  return out - first;
}

}  // namespace

Fault Packet::Text(std::string_view text, Cell& cell) {
  if (text.size() > kLongestShared) return LongText(text, cell);
  if (IsAscii(text)) {
    cell = Bytes(text);
    return Fault::kNone;
  }
  if (wide_.used + text.size() > kBlockSize) Seal(wide_);
  const auto length = ToUtf16(text, wide_.units + wide_.used);
  if (!length) return Fault::kInvalidUtf8;
  cell = Take(wide_, *length);
  return Fault::kNone;
}

Fault Packet::LongText(std::string_view text, Cell& cell) {
  if (IsAscii(text)) {
    if (text.size() > kLongestString) return Fault::kTooLong;
    cell = Whole(StringSink::Form::kLatin1, text.data(), text.size());
    return Fault::kNone;
  }
  const std::unique_ptr<char16_t[]> units(new char16_t[text.size()]);
  const auto length = ToUtf16(text, units.get());
  if (!length) return Fault::kInvalidUtf8;
  if (*length > kLongestString) return Fault::kTooLong;
  cell = Whole(StringSink::Form::kUtf16, units.get(), *length);
  return Fault::kNone;
}

int Packet::Recurring(std::string_view text, Cell& cell) {
  for (size_t number = recurring_.size(); number-- > 0;) {
    const RecurringText& known = recurring_[number];
    if (text != std::string_view(recurring_bytes_.data() + known.offset, known.length)) continue;
    cell = known.cell;
    return static_cast<int>(number);
  }
  if (recurring_.size() == kMostRecurring || Text(text, cell) != Fault::kNone) return -1;
  recurring_.push_back({recurring_bytes_.size(), text.size(), cell});
  recurring_bytes_ += text;
  return static_cast<int>(recurring_.size()) - 1;
}

Cell Packet::Message(std::string_view text) {
  text = text.substr(0, kLongestString / 2);
  return Whole(StringSink::Form::kLossyUtf8, text.data(), text.size());
}

Cell Packet::Bytes(std::string_view bytes) {
  if (bytes.size() > kLongestShared) return Buffer(bytes);
  std::memcpy(BeginAscii(bytes.size()), bytes.data(), bytes.size());
  return EndAscii(bytes.size());
}

Cell Packet::Buffer(std::string_view bytes) {
  return Whole(StringSink::Form::kBytes, bytes.data(), bytes.size());
}

Cell Packet::Whole(StringSink::Form form, const void* data, size_t length) {
  sink_.Store(strings_, form, data, length);
  stored_bytes_ += length;
  return Pair(-1, strings_++);
}

void Packet::SealBlocks() {
  Seal(narrow_);
  Seal(wide_);
}

void Packet::Clear() {
  if (cells_.size() > 8 * kFullCells) cells_ = std::vector<Cell>();
  size_ = stored_bytes_ = inflated_ = strings_ = 0;
  recurring_.clear();
  recurring_bytes_.clear();
  narrow_.used = wide_.used = 0;
  narrow_.open = wide_.open = false;
}

}  // namespace pqlane
