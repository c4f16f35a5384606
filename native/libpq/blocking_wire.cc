#include "libpq/blocking_wire.h"

#include <algorithm>

#include "libpq/openssl.h"

namespace pqlane {
namespace {

/** What even an empty PGresult may occupy. */
constexpr size_t kResultOverhead = 4096;

constexpr char kOutOfStep[] = "the server sent a message that does not fit the protocol";

bool Executes(Op op) {
  return op == Op::kExecutePrepared || op == Op::kExecuteText || op == Op::kSimple;
}

}  // namespace

BlockingWire::BlockingWire(ConnPtr conn, size_t result_limit)
    : conn_(std::move(conn)), result_limit_(result_limit), utf8_(PQclientEncoding(conn_.get())) {
  PQsetNoticeReceiver(conn_.get(), OnNotice, this);
}

BlockingWire::~BlockingWire() {
  conn_.reset();
  ClearTlsErrors();
}

void BlockingWire::OnNotice(void* wire, const PGresult* notice) noexcept {
  BlockingWire& self = *static_cast<BlockingWire*>(wire);
  try {
    // Only libpq's own remarks lack a code, and they are about messages that it had to drop.
    if (!PQresultErrorField(notice, PG_DIAG_SQLSTATE)) return self.Fail(kOutOfStep);
    self.notices_.push_back(ReadDiagnostics(notice));
  } catch (const std::bad_alloc&) {
    // Short enough to need no memory.
    self.Fail("out of memory");
  }
}

void BlockingWire::Fail(const char* reason) {
  if (!failure_) failure_ = reason;
  skipping_ = true;
  ClearTlsErrors();
}

void BlockingWire::Run(CommandReader commands) {
  answers_.clear();
  skipping_ = failure_.has_value();
  if (commands.Word() != 0) throw std::invalid_argument("a blocking connection takes no Sync");
  while (!commands.done()) RunOne(static_cast<Op>(commands.Word()), commands);
  // Nobody listens here, and libpq would keep them for good.
  while (const MemoryPtr<PGnotify> notification{PQnotifies(conn())}) continue;
  if (PQstatus(conn()) != CONNECTION_OK) Fail(PQerrorMessage(conn()));
  if (PQtransactionStatus(conn()) == PQTRANS_UNKNOWN) Fail(kOutOfStep);
}

void BlockingWire::RunOne(Op op, CommandReader& commands) {
  if (op == Op::kExecutePrepared || op == Op::kExecuteText) return Execute(op, commands);
  if (op == Op::kPrepare) return Prepare(commands);
  if (op == Op::kResetSlot) {
    // In place, since an answer may point to it.
    slots_[commands.Word()].fields = {};
  } else if (op == Op::kSetPlan) {
    Slot& slot = slots_.at(commands.Word());
    slot.plan = commands.ReadPlan();
  } else if (op == Op::kSimple || (op == Op::kClose && Optional().sendClosePrepared)) {
    if (op == Op::kSimple) commands.Word();
    const char* const text = commands.String();
    if (skipping_) return;
    // PQexec would keep only the last statement's result.
    const auto send = op == Op::kSimple ? PQsendQuery : Optional().sendClosePrepared;
    send(conn(), text) ? Collect(op) : Fail(PQerrorMessage(conn()));
  } else {
    throw std::invalid_argument("unknown command");
  }
}

void BlockingWire::Prepare(CommandReader& commands) {
  const char* const name = commands.String();
  const char* const text = commands.String();
  const std::vector<Oid> types = commands.Oids();
  CommandReader ahead = commands;
  const bool describes = !ahead.done() && static_cast<Op>(ahead.Word()) == Op::kDescribe;
  if (describes) {
    ahead.String();
    commands = ahead;
  }
  if (skipping_) return;

  // With a Sync between the two, a pooler could have another client's statement described.
  if (!PQenterPipelineMode(conn()) ||
      !PQsendPrepare(conn(), name, text, static_cast<int>(types.size()), types.data()) ||
      (describes && !PQsendDescribePrepared(conn(), name)) || !PQpipelineSync(conn())) {
    return Fail(PQerrorMessage(conn()));
  }
  Collect(Op::kPrepare);
  if (describes) Collect(Op::kDescribe);
  if (failure_) return;
  const ResultPtr sync(PQgetResult(conn()));
  if (PQresultStatus(sync.get()) != PGRES_PIPELINE_SYNC || !PQexitPipelineMode(conn())) {
    Fail(PQerrorMessage(conn()));
  }
}

void BlockingWire::Execute(Op op, CommandReader& commands) {
  Slot& slot = slots_.at(commands.Word());
  const int format = (commands.Word() & kBinary) != 0;
  commands.Word();  // The rows in a chunk: these calls gather the whole result.
  const char* const statement = commands.String();
  Parameters& given = parameters_;
  commands.ReadParameters(given);
  std::vector<Oid> types;
  if (op == Op::kExecuteText) (types = commands.Oids()).resize(given.count());
  if (skipping_) return;

  ResultPtr result(op == Op::kExecutePrepared
                       ? PQexecPrepared(conn(), statement, given.count(), given.values.data(),
                                        given.lengths.data(), given.formats.data(), format)
                       : PQexecParams(conn(), statement, given.count(), types.data(),
                                      given.values.data(), given.lengths.data(),
                                      given.formats.data(), format));
  Keep({op, std::move(result), &slot, format ? &slot.plan : nullptr});
}

void BlockingWire::Collect(Op op) {
  for (bool answered = false; !failure_; answered = true) {
    ResultPtr result(PQgetResult(conn()));
    if (!result) return answered ? void() : Fail(kOutOfStep);
    Keep({op, std::move(result)});
  }
}

void BlockingWire::Keep(Answer answer) {
  const PGresult* const result = answer.result.get();
  if (!result || PQstatus(conn()) != CONNECTION_OK) return Fail(PQerrorMessage(conn()));
  const ExecStatusType status = PQresultStatus(result);
  if (status == PGRES_PIPELINE_ABORTED) return;
  if (status == PGRES_FATAL_ERROR) {
    // An error of libpq's own means that it could not follow the server.
    if (!PQresultErrorField(result, PG_DIAG_SQLSTATE)) return Fail(PQresultErrorMessage(result));
    skipping_ = true;
  } else if (answer.op == Op::kSimple && (status == PGRES_COPY_IN || status == PGRES_COPY_OUT)) {
    RefuseCopy(status);
  } else if (status == PGRES_TUPLES_OK || status == PGRES_COMMAND_OK) {
    // Without a tag, libpq has made a statement's result up from messages that came out of order.
    if (Executes(answer.op) && *PQcmdStatus(answer.result.get()) == '\0') return Fail(kOutOfStep);
  } else if (status != PGRES_EMPTY_QUERY) {
    return Fail(kOutOfStep);
  }
  answers_.push_back(std::move(answer));
}

void BlockingWire::RefuseCopy(ExecStatusType status) {
  if (status == PGRES_COPY_IN) {
    if (PQputCopyEnd(conn(), "pqlane/sync sends no COPY data") != 1) Fail(PQerrorMessage(conn()));
    return;
  }
  char* data = nullptr;
  int length;
  while ((length = PQgetCopyData(conn(), &data, 0)) > 0) PQfreemem(data);
  if (length != -1) Fail(PQerrorMessage(conn()));
}

bool BlockingWire::Pack(Packet& packet) {
  while (!answers_.empty()) {
    if (packet.full()) return true;
    if (PackAnswer(answers_.front(), packet)) answers_.pop_front();
  }
  for (const Diagnostics& notice : notices_) PackDiagnostics(Event::kNotice, notice, packet);
  notices_.clear();
  if (failure_) {
    packet.Push(Event::kClosed);
    packet.Push(packet.Message(*failure_));
  } else {
    const int flags = PQclientEncoding(conn()) == utf8_ ? 0 : kEncodingChanged;
    settings_.PackIfChanged(conn(), packet);
    packet.Push(Event::kSync, PQtransactionStatus(conn()) | flags);
  }
  return false;
}

/** False if it has more rows to pack. */
bool BlockingWire::PackAnswer(Answer& answer, Packet& packet) {
  PGresult* const result = answer.result.get();
  const ExecStatusType status = PQresultStatus(result);
  if (status == PGRES_FATAL_ERROR) {
    PackDiagnostics(Event::kError, ReadDiagnostics(result), packet);
  } else if (status == PGRES_COPY_IN || status == PGRES_COPY_OUT) {
    packet.Push(status == PGRES_COPY_IN ? Event::kCopyIn : Event::kCopyOut);
  } else if (!Executes(answer.op)) {
    if (answer.op == Op::kDescribe) {
      PackParameters(result, packet);
      PackFields(result, packet);
    }
    packet.Push(Event::kAck);
  } else {
    if (status == PGRES_TUPLES_OK && PackSomeRows(answer, packet)) return false;
    PackDone(result, answer.packed_bytes, last_command_, packet);
  }
  return true;
}

/** Packs about a packet's worth. True if more rows are to follow. */
bool BlockingWire::PackSomeRows(Answer& answer, Packet& packet) {
  const PGresult* const result = answer.result.get();
  const int total = PQntuples(result);
  const size_t size = PQresultMemorySize(result);
  if (answer.next_row == 0) {
    answer.slot ? answer.slot->fields.PackIfChanged(result, packet) : PackFields(result, packet);
    if (!CheckPlan(result, answer.plan, packet) || total == 0) return false;
    if (size > result_limit_ + kResultOverhead) {
      packet.Push(Event::kTooLarge);
      return false;
    }
  }
  const size_t fitting = Packet::kFullBytes / (size / total + 1);
  const int most = static_cast<int>(std::clamp<size_t>(fitting, 1, total - answer.next_row));
  const int count =
      PackRows(result, answer.plan, answer.next_row, most, packet, answer.packed_bytes);
  answer.next_row += count;
  if (count == 0) return false;
  if (answer.packed_bytes <= result_limit_) return answer.next_row < total;
  packet.Push(Event::kTooLarge);
  return false;
}

}  // namespace pqlane
