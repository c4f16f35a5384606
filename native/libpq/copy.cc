#include <climits>
#include <utility>

#include "libpq/openssl.h"
#include "libpq/wire.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

/** The server sends a message per row. JavaScript gets them in chunks of about this size. */
constexpr size_t kCopyChunk = 64 * 1024;

using namespace std::string_view_literals;

/** An ErrorResponse's untranslated severity. Zero bytes end strings, so no text can imitate it. */
constexpr auto kErrorField = "\0VERROR\0C"sv;
/** A ReadyForQuery, less its status. During COPY IN, one can only follow an error. */
constexpr auto kReadyForQuery = "Z\0\0\0\5"sv;

}  // namespace

void Wire::BeginCopy(ExecStatusType status, Packet& packet) {
  if (pending_.front().op != Op::kSimple) return Fail("the server began a COPY inside a pipeline");
  copy_ = status == PGRES_COPY_IN ? Copy::kIn : Copy::kOut;
  packet.Push(copy_ == Copy::kIn ? Event::kCopyIn : Event::kCopyOut);
}

void Wire::PutCopyData(std::string_view data) {
  if (copy_ == Copy::kBoth && !failed()) return PutStatus(data);
  if (copy_ != Copy::kIn || failed()) return;
  if (data.size() > INT_MAX) throw std::length_error("COPY data must be sent in smaller pieces");
  while (!data.empty() && !failed()) {
    // Left in the socket, the server's input could be read unnoticed by a write that blocks.
    if (UnreadBytes(PQsocket(conn())) > 0) {
      Read();
      ready_ = true;
    }
    const std::string_view piece = data.substr(0, LargestCopyMessage());
    data.remove_prefix(piece.size());
    if (PQputCopyData(conn(), piece.data(), static_cast<int>(piece.size())) != 1) {
      Fail(PQerrorMessage(conn()));
    }
  }
  Flush();
  AfterWriting();
}

bool Wire::IsCopyFailureNext() const {
  // libpq hides an error until the data ends, and no count of what it parsed can tell one from a
  // changed parameter. An error that is missed here is only reported later.
  std::string input(kCopyChunk, 0);
  const int room = static_cast<int>(input.size());
  int size = 0;
  if (void* const tls = PQsslStruct(conn(), "OpenSSL")) {
    if (Optional().sslPeek) size = Optional().sslPeek(tls, input.data(), room);
    ClearTlsErrors();
  } else {
    size = PeekBytes(PQsocket(conn()), input.data(), room);
  }
  if (size <= 0) return false;
  input.resize(size);
  const size_t ready = input.rfind(kReadyForQuery);
  const bool ends_ready = ready != input.npos && ready + kReadyForQuery.size() + 1 == input.size();
  return ends_ready || input.find(kErrorField) != input.npos;
}

void Wire::EndCopy(const char* reason) {
  if ((copy_ != Copy::kIn && copy_ != Copy::kBoth) || failed()) return;
  copy_ = copy_ == Copy::kBoth ? Copy::kOut : Copy::kNone;
  if (PQputCopyEnd(conn(), reason) != 1) Fail(PQerrorMessage(conn()));
  Flush();
  AfterWriting();
}

/** False when libpq needs more input. */
bool Wire::DrainCopyOut(Packet& packet) {
  int length;
  do {
    char* data = nullptr;
    length = PQgetCopyData(conn(), &data, 1);
    const MemoryPtr<char> owner(data);
    if (length > 0) copy_data_.append(data, length);
  } while (length > 0 && copy_data_.size() < kCopyChunk);

  if (length != 0) PackCopyData(packet);
  if (length == -1) copy_ = Copy::kNone;
  if (length == -2) Fail(PQerrorMessage(conn()));
  return length != 0;
}

void Wire::PackCopyData(Packet& packet) {
  if (copy_data_.empty()) return;
  packet.Push(Event::kCopyData);
  packet.Push(packet.Buffer(std::exchange(copy_data_, {})));
}

}  // namespace pqlane
