#include <algorithm>

#include "libpq/wire.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

/** A result that is complete within this many reads is not worth measuring on its way in. */
constexpr size_t kUnmeasuredReads = 32;
/** Eight queries with their Syncs. */
constexpr size_t kManyCommands = 16;
/** libpq always has this much room for a read. */
constexpr size_t kSmallestRead = 8192;
/** An answer that has taken this many reads is likely to go on for as many again. */
constexpr size_t kFlowingReads = 8;
/** The TLS records that one turn of the event loop reads: up to a megabyte. */
constexpr size_t kMostRecords = 64;

}  // namespace

void Wire::Receive(bool readable, Packet& packet) {
  // A flow that has dried up is no reason to wake every millisecond.
  if (readable && IsFlowing() && UnreadBytes(PQsocket(conn())) == 0) progress_.all_reads = 0;
  // Reading EOF makes libpq forget its commands, so what is already here is parsed first.
  if (ready_ || blocked_) Drain(packet);
  // A flush that blocks would read the server's error unnoticed.
  if (blocked_ && copy_ == Copy::kIn) readable |= UnreadBytes(PQsocket(conn())) > 0;
  for (size_t reads = 1; !failed() && !packet.full() && (readable || HasDecryptedBytes());
       reads++) {
    const size_t before = packet.size();
    Read();
    Drain(packet);
    readable = ShouldReadOn(reads, packet.size() > before);
  }
  // A flush may read too, so it waits while results are left over.
  if (blocked_ && !packet.full()) {
    Flush();
    Drain(packet);
  }
  PackCopyData(packet);
  ready_ = packet.full() || HasDecryptedBytes();

  if (failed()) {
    packet.Push(Event::kClosed);
    packet.Push(packet.Message(*failure_));
  } else if (owes_writable_ && !blocked_) {
    owes_writable_ = false;
    packet.Push(Event::kWritable);
  }
}

bool Wire::ShouldReadOn(size_t reads, bool answered) const {
  // Over TLS a read takes one record, and the server writes at least one for each answer.
  if (PQsslInUse(conn()) && expecting() && copy_ != Copy::kIn) {
    return reads < kMostRecords && (answered || UnreadBytes(PQsocket(conn())) > 0);
  }
  return reads < kFlowingReads && IsFlowing() && UnreadBytes(PQsocket(conn())) > 0;
}

bool Wire::IsFlowing() const {
  if (progress_.all_reads < kFlowingReads || failed()) return false;
  if (copy_ == Copy::kOut || copy_ == Copy::kBoth) return true;
  // Waiting delays the end of a FETCH, so the server needs another behind it and its Sync.
  const Pending& command = pending_.front();
  return !command.buffered && (command.chunk_rows > 0 || pending_.size() > 2);
}

size_t Wire::BytesWorthAwaiting(bool answered) const {
  if (ready()) return 0;
  if (IsFlowing()) return kFlowingReads * kSmallestRead;
  // After a wait that brought nothing, the next answer is slow, and is taken as soon as it comes.
  if (!answered || pending_.size() < kManyCommands) return 0;
  // libpq may already hold part of the first answer.
  return std::min(due_bytes_ - pending_.front().least_bytes, kSmallestRead);
}

bool Wire::HasDecryptedBytes() const {
  // Older libpq can leave the end of a large TLS record inside OpenSSL, with the socket quiet.
  const void* const tls = PQsslStruct(conn(), "OpenSSL");
  return tls && Optional().sslPending && Optional().sslPending(tls) > 0;
}

void Wire::Read() {
  progress_.all_reads += expecting();
  if (copy_ == Copy::kIn) copy_failed_ |= IsCopyFailureNext();
  // libpq does not show how large an unfinished result is, so the socket is measured instead.
  const bool gathering = expecting() && copy_ == Copy::kNone && pending_.front().buffered;
  const bool measured = gathering && ++progress_.reads > kUnmeasuredReads;
  const size_t before = measured ? UnreadBytes(PQsocket(conn())) : 0;
  if (!PQconsumeInput(conn())) return Fail(PQerrorMessage(conn()));
  if (!measured) return;
  const size_t after = std::min(before, UnreadBytes(PQsocket(conn())));
  progress_.gathered_bytes += std::max(before - after, std::min(before, kSmallestRead));
}

}  // namespace pqlane
