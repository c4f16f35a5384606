#include <algorithm>

#include "libpq/openssl.h"
#include "libpq/wire.h"

namespace pqlane {
namespace {

/** However low the result limit, the connection is only given up for this much. */
constexpr size_t kSmallestRunaway = 64 << 20;
/** What even an empty PGresult may occupy. */
constexpr size_t kResultOverhead = 4096;
/** The most that a field of a notice, with its share of the header, adds to its text. */
constexpr size_t kFieldOverhead = 8;

constexpr char kOutOfStep[] = "the server sent a message that does not fit the protocol";

/** Whether this is libpq's own remark that it has dropped a message that nothing asked for. */
bool ReportsStrayMessage(const PGresult* notice) {
  const char* const text = PQresultErrorField(notice, PG_DIAG_MESSAGE_PRIMARY);
  return !PQresultErrorField(notice, PG_DIAG_SQLSTATE) && text &&
         std::strstr(text, "arrived from server while idle");
}

bool HasTag(PGresult* result) { return *PQcmdStatus(result) != '\0'; }

bool IsPartial(const PGresult* result) {
  const int status = PQresultStatus(result);
  return status == PGRES_SINGLE_TUPLE || status == kTuplesChunk;
}

}  // namespace

Wire::Wire(ConnPtr conn, size_t result_limit)
    : conn_(std::move(conn)), result_limit_(result_limit), utf8_(PQclientEncoding(conn_.get())) {
  PQsetNoticeReceiver(conn_.get(), OnNotice, this);
  if (PQsetnonblocking(conn_.get(), 1) != 0) Fail(PQerrorMessage(conn_.get()));
}

Wire::~Wire() {
  conn_.reset();
  ClearTlsErrors();
}

void Wire::Fail(std::string reason) {
  if (!failed()) failure_ = std::move(reason);
  ClearTlsErrors();
}

bool Wire::CheckStatus() {
  if (PQstatus(conn()) != CONNECTION_OK) Fail(PQerrorMessage(conn()));
  return !failed();
}

void Wire::OnNotice(void* wire, const PGresult* notice) noexcept {
  Wire& self = *static_cast<Wire*>(wire);
  try {
    if (ReportsStrayMessage(notice)) return self.Fail(kOutOfStep);
    self.notices_.push_back(ReadDiagnostics(notice));
    // What was read for a notice is no part of a result.
    size_t& gathered = self.progress_.gathered_bytes;
    for (const Diagnostic& field : self.notices_.back()) {
      gathered -= std::min(gathered, field.text.size() + kFieldOverhead);
    }
  } catch (const std::bad_alloc&) {
    // Short enough to need no memory.
    self.Fail("out of memory");
  }
}

void Wire::Drain(Packet& packet) {
  // Results parsed after EOF are corrupt, so none is taken from a bad connection.
  while (!packet.full() && CheckStatus()) {
    if (progress_.result) {
      ContinueRows(packet);
    } else if (copy_ == Copy::kOut) {
      if (!DrainCopyOut(packet)) break;
    } else if (copy_ == Copy::kBoth) {
      if (!DrainCopyBoth(packet)) break;
    } else if (!expecting() || copy_ == Copy::kIn || PQisBusy(conn())) {
      break;
    } else if (ResultPtr result{PQgetResult(conn())}) {
      progress_.reads = progress_.gathered_bytes = 0;
      OnResult(std::move(result), packet);
    } else {
      OnNull(packet);
    }
  }
  if (PQstatus(conn()) == CONNECTION_OK) PackNotifications(packet);
  PackAsides(packet);
  // Any parsing can end the connection, and no event on the socket need follow.
  if (!CheckStatus()) return;

  // libpq cannot drop the rest of a result, so one that never ends costs the connection.
  if (progress_.gathered_bytes > std::max(result_limit_, kSmallestRunaway)) {
    packet.Push(Event::kTooLarge);
    Fail("the connection was closed to stop a result larger than maxResultBytes");
  }
}

void Wire::BeginCommand() {
  // The mode applies to the head of libpq's queue, and only until its first message is parsed.
  const int rows = pending_.front().chunk_rows;
  if (rows <= 0) return;
  if (Optional().setChunkedRowsMode) {
    Optional().setChunkedRowsMode(conn(), rows);
  } else {
    PQsetSingleRowMode(conn());
  }
}

void Wire::EndCommand() {
  due_bytes_ -= pending_.front().least_bytes;
  pending_.pop_front();
  progress_ = {};
  if (expecting()) BeginCommand();
}

void Wire::OnNull(Packet& packet) {
  const Op op = pending_.front().op;
  if (!progress_.answered) {
    Fail(kOutOfStep);
  } else if (op == Op::kSimple) {
    PackSync(packet);
  } else if (op == Op::kSync) {
    // The commit failed. The Sync's own result is still to come.
    progress_.answered = false;
  } else {
    EndCommand();
  }
}

void Wire::OnResult(ResultPtr result, Packet& packet) {
  const Op op = pending_.front().op;
  const int status = PQresultStatus(result.get());
  const bool executes = op == Op::kExecutePrepared || op == Op::kExecuteText || op == Op::kSimple;
  if (!CheckStatus()) return;
  if (progress_.answered && op != Op::kSimple) return Fail(kOutOfStep);
  progress_.answered = false;
  // Without a tag, libpq has made this result up from messages that came out of order.
  const bool tagged = status == PGRES_TUPLES_OK || (executes && status == PGRES_COMMAND_OK);
  if (tagged && !HasTag(result.get()) && !progress_.last_chunk) return Fail(kOutOfStep);

  switch (status) {
    case PGRES_PIPELINE_SYNC:
      return op == Op::kSync ? PackSync(packet) : Fail(kOutOfStep);
    case PGRES_TUPLES_OK:
    case PGRES_SINGLE_TUPLE:
    case kTuplesChunk:
      return executes ? OnRows(std::move(result), packet) : Fail(kOutOfStep);
    case PGRES_COPY_IN:
    case PGRES_COPY_OUT:
      return BeginCopy(static_cast<ExecStatusType>(status), packet);
    case PGRES_COPY_BOTH:
      return BeginCopyBoth(packet);
    case PGRES_COMMAND_OK:
    case PGRES_EMPTY_QUERY:
      if (op == Op::kSync) return Fail(kOutOfStep);
      if (op == Op::kDescribe) {
        PackParameters(result.get(), packet);
        PackFields(result.get(), packet);
      }
      executes ? PackDone(result.get(), 0, last_command_, packet) : packet.Push(Event::kAck);
      break;
    case PGRES_PIPELINE_ABORTED:
      if (op == Op::kSync) return Fail(kOutOfStep);
      packet.Push(Event::kSkipped);
      break;
    case PGRES_FATAL_ERROR:
      // An error of libpq's own means that it could not follow the server.
      if (!PQresultErrorField(result.get(), PG_DIAG_SQLSTATE)) {
        return Fail(PQresultErrorMessage(result.get()));
      }
      PackDiagnostics(op == Op::kSync ? Event::kSyncError : Event::kError,
                      ReadDiagnostics(result.get()), packet);
      break;
    default:
      return Fail(kOutOfStep);
  }
  progress_.answered = true;
}

void Wire::OnRows(ResultPtr result, Packet& packet) {
  const Pending& command = pending_.front();
  if (progress_.rows == Progress::Rows::kNoneYet) {
    command.slot ? command.slot->fields.PackIfChanged(result.get(), packet)
                 : PackFields(result.get(), packet);
    const bool readable = CheckPlan(result.get(), command.plan.get(), packet);
    progress_.rows = readable ? Progress::Rows::kPacking : Progress::Rows::kDiscarding;
  } else if (command.plan && command.plan->size() != static_cast<size_t>(PQnfields(result.get()))) {
    return Fail(kOutOfStep);
  }
  if (command.buffered && !IsPartial(result.get()) &&
      PQresultMemorySize(result.get()) > result_limit_ + kResultOverhead) {
    RefuseRows(packet);
  }
  progress_.result = std::move(result);
  progress_.next_row = 0;
  ContinueRows(packet);
}

void Wire::ContinueRows(Packet& packet) {
  const Pending& command = pending_.front();
  PGresult* const result = progress_.result.get();
  const int total = PQntuples(result);

  if (progress_.rows == Progress::Rows::kPacking && progress_.next_row < total) {
    const size_t row_bytes = PQresultMemorySize(result) / total + 1;
    const size_t fitting = std::max<size_t>(Packet::kFullBytes / row_bytes, 1);
    const int most = static_cast<int>(std::min<size_t>(fitting, total - progress_.next_row));
    const int count = PackRows(result, command.plan.get(), progress_.next_row, most, packet,
                               progress_.packed_bytes);
    if (count == 0) {
      progress_.rows = Progress::Rows::kDiscarding;
    } else if (command.buffered && progress_.packed_bytes > result_limit_) {
      RefuseRows(packet);
    }
    progress_.next_row += count;
    if (progress_.next_row < total) return;
  }

  if (!IsPartial(result)) {
    const ResultPtr chunk = std::move(progress_.last_chunk);
    PackDone(chunk ? chunk.get() : result, progress_.packed_bytes, last_command_, packet);
    progress_.rows = Progress::Rows::kNoneYet;
    progress_.answered = true;
  } else if (HasTag(result)) {
    progress_.last_chunk = std::move(progress_.result);
  }
  progress_.result.reset();
}

void Wire::RefuseRows(Packet& packet) {
  if (progress_.rows == Progress::Rows::kPacking) packet.Push(Event::kTooLarge);
  progress_.rows = Progress::Rows::kDiscarding;
}

void Wire::PackSync(Packet& packet) {
  // A query's notices come before it settles.
  PackNotices(packet);
  const int flags = PQclientEncoding(conn()) == utf8_ ? 0 : kEncodingChanged;
  const PGTransactionStatusType status = PQtransactionStatus(conn());
  if (status == PQTRANS_UNKNOWN) return Fail(kOutOfStep);
  if (status != PQTRANS_ACTIVE) settings_.PackIfChanged(conn(), packet);
  packet.Push(Event::kSync, status | flags);
  EndCommand();
}

void Wire::PackNotifications(Packet& packet) {
  // Looking for notifications parses, which is also how an idle connection finds its notices.
  while (const MemoryPtr<PGnotify> notification{PQnotifies(conn())}) {
    packet.Push(Event::kNotification, notification->be_pid);
    packet.Push(packet.Message(notification->relname));
    packet.Push(packet.Message(notification->extra));
  }
}

void Wire::PackAsides(Packet& packet) {
  if (copy_failed_ && copy_ == Copy::kIn) packet.Push(Event::kCopyFailed);
  copy_failed_ = false;
  PackNotices(packet);
}

void Wire::PackNotices(Packet& packet) {
  for (const Diagnostics& notice : notices_) PackDiagnostics(Event::kNotice, notice, packet);
  notices_.clear();
}

}  // namespace pqlane
