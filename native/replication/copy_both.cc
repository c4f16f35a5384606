// Wire's steps during COPY BOTH, in which a replication stream runs.
#include <climits>

#include "libpq/wire.h"
#include "replication/messages.h"

namespace pqlane {

void Wire::BeginCopyBoth(Packet& packet) {
  if (pending_.front().op != Op::kSimple) return Fail("the server began a COPY inside a pipeline");
  copy_ = Copy::kBoth;
  packet.Push(Event::kReplication, packet.size() + 1);
}

void Wire::PutStatus(std::string_view status) {
  // A write that blocks makes libpq read without limit, and each status outdates the one before.
  if (blocked_) return;
  if (status.size() > INT_MAX) throw std::length_error("the status is too long");
  if (PQputCopyData(conn(), status.data(), static_cast<int>(status.size())) != 1) {
    Fail(PQerrorMessage(conn()));
  }
  Flush();
  AfterWriting();
}

/** False when libpq needs more input. */
bool Wire::DrainCopyBoth(Packet& packet) {
  size_t start = packet.Reserve(1);
  const auto end_event = [&] {
    if (packet.size() == start + 1) return packet.Truncate(start);
    packet.Set(start, Pair(static_cast<int>(Event::kReplication), packet.size()));
  };
  int length;
  do {
    char* data = nullptr;
    length = PQgetCopyData(conn(), &data, 1);
    const MemoryPtr<char> owner(data);
    // A warning can mean that changes were skipped, so no later position may overtake it.
    if (!notices_.empty()) {
      end_event();
      PackNotices(packet);
      start = packet.Reserve(1);
    }
    if (length > 0)
      PackReplicationMessage({data, static_cast<size_t>(length)}, table_kinds_, packet);
  } while (length > 0 && !packet.full());
  end_event();

  if (length == -1) copy_ = Copy::kNone;
  if (length == -2) Fail(PQerrorMessage(conn()));
  return length != 0;
}

}  // namespace pqlane
