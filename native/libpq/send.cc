#include "libpq/wire.h"
#include "platform/platform.h"

namespace pqlane {

void Wire::Send(CommandReader commands, int socket) {
  {
    // Before libpq 17 every Sync is a send() of its own. Corked, they leave as one packet and wake
    // the server once, which is most of what a small query costs the client.
    std::optional<Cork> cork;
    const uint32_t syncs = commands.Word();
    if (syncs > 1 && !Optional().sendPipelineSync) cork.emplace(socket);

    while (!commands.done() && !failed()) {
      if (!SendOne(static_cast<Op>(commands.Word()), commands)) Fail(PQerrorMessage(conn()));
    }
    Flush();
  }
  AfterWriting();
}

bool Wire::SendOne(Op op, CommandReader& commands) {
  if (op == Op::kResetSlot) {
    slots_[commands.Word()] = std::make_shared<Slot>();
    return true;
  }
  if (op == Op::kSetPlan) {
    Slot& slot = *slots_.at(commands.Word());
    slot.plan = std::make_shared<const Plan>(commands.ReadPlan());
    return true;
  }
  if (op == Op::kSimple) return SendSimple(commands);
  if (!PQenterPipelineMode(conn())) return false;
  if (op == Op::kExecutePrepared || op == Op::kExecuteText) return SendExecute(op, commands);

  const OptionalApi& optional = Optional();
  int sent = 0;
  if (op == Op::kSync) {
    sent = optional.sendPipelineSync ? optional.sendPipelineSync(conn()) : PQpipelineSync(conn());
  } else if (op == Op::kPrepare) {
    const char* const name = commands.String();
    const char* const text = commands.String();
    const std::vector<Oid> types = commands.Oids();
    sent = PQsendPrepare(conn(), name, text, static_cast<int>(types.size()), types.data());
  } else if (op == Op::kDescribe) {
    sent = PQsendDescribePrepared(conn(), commands.String());
  } else if (op == Op::kClose && optional.sendClosePrepared) {
    sent = optional.sendClosePrepared(conn(), commands.String());
  } else {
    throw std::invalid_argument("unknown command");
  }
  if (sent) Expect({op});
  return sent;
}

bool Wire::SendExecute(Op op, CommandReader& commands) {
  Pending pending{op, slots_.at(commands.Word())};
  const uint32_t flags = commands.Word();
  if (flags & kBinary) pending.plan = pending.slot->plan;
  pending.buffered = !(flags & kStreamed);
  pending.chunk_rows = static_cast<int>(commands.Word());
  // BindComplete, the row description or NoData, and CommandComplete with its tag.
  pending.least_bytes = 4 * kMessageHeader + pending.slot->fields.wire_bytes();
  const char* const statement = commands.String();
  Parameters& given = parameters_;
  commands.ReadParameters(given);
  const int format = pending.plan != nullptr;

  int sent;
  if (op == Op::kExecutePrepared) {
    sent = PQsendQueryPrepared(conn(), statement, given.count(), given.values.data(),
                               given.lengths.data(), given.formats.data(), format);
  } else {
    std::vector<Oid> types = commands.Oids();
    types.resize(given.count());
    sent = PQsendQueryParams(conn(), statement, given.count(), types.data(), given.values.data(),
                             given.lengths.data(), given.formats.data(), format);
  }
  if (sent) Expect(std::move(pending));
  return sent;
}

bool Wire::SendSimple(CommandReader& commands) {
  Pending pending{Op::kSimple};
  pending.chunk_rows = static_cast<int>(commands.Word());
  if (!PQexitPipelineMode(conn()) || !PQsendQuery(conn(), commands.String())) return false;
  Expect(std::move(pending));
  return true;
}

void Wire::Expect(Pending pending) {
  due_bytes_ += pending.least_bytes;
  pending_.push_back(std::move(pending));
  if (pending_.size() == 1) BeginCommand();
}

void Wire::Flush() {
  if (failed()) return;
  const int status = PQflush(conn());
  blocked_ = status == 1;
  if (status < 0) Fail(PQerrorMessage(conn()));
}

void Wire::AfterWriting() {
  owes_writable_ |= blocked_;
  // A write that cannot finish makes libpq read, and the socket then shows nothing of that input.
  if (!CheckStatus()) return;
  ready_ |= HasDecryptedBytes() || (copy_ == Copy::kNone && expecting() && !PQisBusy(conn())) ||
            !notices_.empty();
}

}  // namespace pqlane
