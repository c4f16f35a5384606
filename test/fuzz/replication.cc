// libFuzzer's entry to the parser of replication messages. An input is a stream of them, each after
// two bytes of length. Besides what the sanitizers see, it checks that TypeScript could follow
// them.
#include <cassert>
#include <map>
#include <vector>

#include "common.h"
#include "pack/bytes.h"
#include "replication/messages.h"

namespace pqlane {
namespace {

/** Plays the part of lib/replication/stream. */
class Reader final : public StringSink {
 public:
  Packet packet{*this};

  void Store(uint32_t index, Form, const void*, size_t length) override {
    const bool fresh = lengths_.emplace(index, length).second;
    assert(fresh);
  }

  /** Gives the index of the next record. */
  size_t Follow(size_t record) {
    const size_t at = record + 1;
    end_ = packet.size();
    const Cell head = At(record);
    assert(static_cast<size_t>(High(head)) > record && static_cast<size_t>(High(head)) <= end_);
    end_ = High(head);
    switch (Low(head)) {
      case 'R':
        Text(At(at + 1)), Text(At(at + 2));
        for (int i = 0; i < High(At(at)); i++) Text(At(at + 3 + 2 * i)), At(at + 4 + 2 * i);
        widths_[Low(At(at))] = High(At(at));
        break;
      case 'I':
      case 'U':
      case 'D':
        assert((Low(head) == 'D') == (High(At(at + 1)) == 0));
        assert(Low(head) == 'U' || (Low(head) == 'I') == (Low(At(at + 1)) == 0));
        for (const int32_t tuple : {Low(At(at + 1)), High(At(at + 1))}) {
          if (tuple != 0) Tuple(tuple, widths_.at(Low(At(at))));
        }
        break;
      case 'Y':
        Text(At(at + 1)), Text(At(at + 2));
        break;
      case 'M':
        Text(At(at + 2)), Text(At(at + 3));
        break;
      case 'T':
        At(at + Low(At(at)));
        break;
      case 'B':
        At(at + 2);
        break;
      case kFaultRecord:
        // A fault ends the stream, so nothing after it is read.
        At(at + 1);
        return packet.size();
      default:
        assert(Low(head) == 'k' || Low(head) == 'C' || Low(head) == 'O');
        At(at + 1);
    }
    tally.valid[Low(head)]++;
    return end_;
  }

 private:
  Cell At(size_t index) const {
    assert(index < end_);
    return packet.data()[index];
  }

  void Text(Cell cell) const {
    const size_t length = lengths_.at(High(cell));
    if (Low(cell) < 0) return;
    const size_t start = Low(cell) >> 16, end = Low(cell) & 0xFFFF;
    assert(start <= end && end <= length);
  }

  void Tuple(size_t head, int32_t width) const {
    assert(Low(At(head)) == width);
    bool has_unchanged = false;
    for (int32_t i = 1; i <= width; i++) {
      const Cell cell = At(head + i);
      has_unchanged |= cell == kUnchangedCell;
      if (cell == kNullCell || cell == kUnchangedCell) continue;
      // The value of a parsed cell is decode.cc's concern.
      Text(High(cell) < High(kNullCell) ? At(Low(cell)) : cell);
    }
    assert(has_unchanged == ((High(At(head)) & kHasUnchanged) != 0));
  }

  std::map<uint32_t, size_t> lengths_;
  std::map<int32_t, int32_t> widths_;
  size_t end_ = 0;
};

void Parse(std::string_view input) {
  Reader reader;
  TableKinds tables;
  for (uint16_t length; Take(input, length);) {
    // In storage of its own, a read past the message's end is one that AddressSanitizer sees.
    const std::string_view part = input.substr(0, length);
    const std::vector<char> message(part.begin(), part.end());
    PackReplicationMessage({message.data(), message.size()}, tables, reader.packet);
    input.remove_prefix(part.size());
  }
  reader.packet.SealBlocks();
  for (size_t record = 0; record < reader.packet.size();) record = reader.Follow(record);
}

}  // namespace
}  // namespace pqlane

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  pqlane::Parse({reinterpret_cast<const char*>(data), size});
  return 0;
}
