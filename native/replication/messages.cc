#include "replication/messages.h"

#include "pack/bytes.h"
#include "pack/decode.h"
#include "pack/parse.h"

namespace pqlane {
namespace {

/** Reads one message of version 1 of pgoutput's protocol. After a fault, it reads only zeros. */
class MessagePacker {
 public:
  MessagePacker(std::string_view bytes, TableKinds& tables, Packet& packet)
      : rest_(bytes), size_(bytes.size()), tables_(tables), packet_(packet) {}

  void Pack() {
    const size_t start = packet_.Reserve(1);
    char type = Read<char>();
    if (type == 'k') {
      Keepalive();
    } else if (type == 'w') {
      // The positions of a row go backwards between transactions, so they are of no use.
      Bytes(3 * sizeof(int64_t));
      Output(type = Read<char>());
    } else {
      Expect(false);
    }
    Expect(rest_.empty());
    if (!ok()) {
      type = kFaultRecord;
      packet_.Truncate(start + 1);
      packet_.Push(Pair(static_cast<int>(fault_), column_));
      packet_.Push(Pair(relation_, 0));
    }
    packet_.Set(start, Pair(type, packet_.size()));
  }

 private:
  bool ok() const { return fault_ == Fault::kNone; }

  void Note(Fault fault) {
    if (fault == Fault::kNone || !ok()) return;
    fault_ = fault;
    rest_ = {};
  }

  void Expect(bool condition) { Note(condition ? Fault::kNone : Fault::kMalformed); }

  template <typename T>
  T Read() {
    T value{};
    Expect(Take(rest_, value));
    return value;
  }

  std::string_view Bytes(size_t count) {
    Expect(count <= rest_.size());
    if (!ok()) return "";
    const std::string_view bytes = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return bytes;
  }

  Cell Text(uint32_t kinds, std::string_view text) {
    Cell cell = kNullCell;
    Note(PackText(kinds, text, packet_, cell));
    return cell;
  }

  void PushName() {
    packet_.Push(Text(0, Bytes(rest_.find('\0'))));
    Bytes(1);
  }

  void Keepalive() {
    packet_.Push(Read<Cell>());
    Bytes(sizeof(int64_t));
    packet_.Push(Pair(Read<uint8_t>(), 0));
  }

  void Output(char type) {
    switch (type) {
      case 'B':
        return Begin();
      case 'C':
        return Commit();
      case 'I':
      case 'U':
      case 'D':
        return Change(type);
      case 'R':
        return Relation();
      case 'Y':
        packet_.Push(Pair(Read<uint32_t>(), 0));
        PushName();
        return PushName();
      case 'T':
        return Truncate();
      case 'M':
        return Message();
      case 'O':
        packet_.Push(Read<Cell>());
        return PushName();
      default:
        return Expect(false);
    }
  }

  void Begin() {
    packet_.Push(Read<Cell>());
    Cell time = kNullCell;
    Note(PackValue(static_cast<uint32_t>(Kind::kTimestamp), Bytes(sizeof(int64_t)), packet_, time));
    packet_.Push(time);
    packet_.Push(Pair(Read<uint32_t>(), 0));
  }

  void Commit() {
    Read<uint8_t>();
    packet_.Push(Read<Cell>());
    packet_.Push(Read<Cell>());
    Bytes(sizeof(int64_t));
  }

  void Relation() {
    relation_ = Read<uint32_t>();
    const size_t head = packet_.Reserve(1);
    PushName();
    PushName();
    // The replica identity's letter. Each column says for itself whether it is part of that.
    Read<char>();
    const uint16_t count = Read<uint16_t>();
    packet_.Set(head, Pair(relation_, count));
    std::vector<uint32_t>& kinds = tables_[relation_];
    kinds.clear();
    for (size_t i = 0; i < count && ok(); i++) {
      const bool is_key = Read<uint8_t>() & 1;
      PushName();
      const uint32_t type = Read<uint32_t>();
      packet_.Push(Pair(type, is_key));
      kinds.push_back(TextKinds(type));
      Bytes(sizeof(int32_t));
    }
  }

  void Change(char type) {
    relation_ = Read<uint32_t>();
    packet_.Push(Pair(relation_, size_));
    const size_t tuples = packet_.Reserve(1);
    size_t old_tuple = 0, new_tuple = 0;
    char tag = Read<char>();
    if (type != 'I' && (tag == 'K' || tag == 'O')) {
      old_tuple = Tuple(tag == 'K' ? kKeyOnly : 0);
      if (type == 'U') tag = Read<char>();
    }
    Expect(type == 'D' ? old_tuple != 0 : tag == 'N');
    if (type != 'D') new_tuple = Tuple(0);
    packet_.Set(tuples, Pair(old_tuple, new_tuple));
  }

  /** Gives the index of the tuple's first cell. */
  size_t Tuple(int32_t flags) {
    const uint16_t count = Read<uint16_t>();
    const auto table = tables_.find(relation_);
    Expect(table != tables_.end() && table->second.size() == count);
    if (!ok()) return 0;
    const size_t head = packet_.Reserve(1 + size_t{count});
    for (int32_t column = 0; column < count && ok(); column++) {
      Cell cell = kNullCell;
      const char form = Read<char>();
      if (form == 't') {
        cell = Text(table->second[column], Bytes(Read<uint32_t>()));
      } else if (form == 'u') {
        cell = kUnchangedCell;
        flags |= kHasUnchanged;
      } else {
        Expect(form == 'n');
      }
      if (!ok()) column_ = column;
      packet_.Set(head + 1 + column, cell);
    }
    packet_.Set(head, Pair(count, flags));
    return head;
  }

  void Truncate() {
    const uint32_t count = Read<uint32_t>();
    Read<uint8_t>();
    packet_.Push(Pair(count, 0));
    for (uint32_t i = 0; i < count && ok(); i++) packet_.Push(Pair(Read<uint32_t>(), 0));
  }

  void Message() {
    packet_.Push(Pair(Read<uint8_t>() & 1, size_));
    packet_.Push(Read<Cell>());
    PushName();
    packet_.Push(packet_.Bytes(Bytes(Read<uint32_t>())));
  }

  std::string_view rest_;
  const size_t size_;
  TableKinds& tables_;
  Packet& packet_;
  Fault fault_ = Fault::kNone;
  /** Where a fault lies, as far as that is known. */
  uint32_t relation_ = 0;
  int32_t column_ = -1;
};

}  // namespace

void PackReplicationMessage(std::string_view bytes, TableKinds& tables, Packet& packet) {
  MessagePacker(bytes, tables, packet).Pack();
}

}  // namespace pqlane
