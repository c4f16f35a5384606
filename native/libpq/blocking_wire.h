// libpq's blocking calls on one open connection, for pqlane/sync. Nothing here touches JavaScript.
#pragma once

#include <deque>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "libpq/commands.h"
#include "libpq/libpq.h"
#include "pack/pack.h"

namespace pqlane {

/**
 * Takes the commands that a Wire takes, but for Sync, and gives the same events. Each command is a
 * transaction of its own, and none runs after one has failed. The last event is Sync or Closed.
 */
class BlockingWire {
 public:
  /** Takes over an established connection. Results heavier than `result_limit` are refused. */
  BlockingWire(ConnPtr conn, size_t result_limit);
  BlockingWire(const BlockingWire&) = delete;
  BlockingWire& operator=(const BlockingWire&) = delete;
  ~BlockingWire();

  /** Runs a buffer of commands, and returns once the server has answered them. */
  void Run(CommandReader commands);
  /** Packs those answers until the packet is full. False once it has packed the last event. */
  bool Pack(Packet& packet);

 private:
  /** What is remembered of one statement between executions. */
  struct Slot {
    KnownFields fields;
    Plan plan;
  };

  struct Answer {
    Op op;
    ResultPtr result;
    Slot* slot = nullptr;
    /** Null for text results. */
    const Plan* plan = nullptr;
    /** How far packing has got. */
    int next_row = 0;
    size_t packed_bytes = 0;
  };

  static void OnNotice(void* wire, const PGresult* notice) noexcept;
  void RunOne(Op op, CommandReader& commands);
  void Prepare(CommandReader& commands);
  void Execute(Op op, CommandReader& commands);
  void Collect(Op op);
  void Keep(Answer answer);
  void RefuseCopy(ExecStatusType status);
  void Fail(const char* reason);

  bool PackAnswer(Answer& answer, Packet& packet);
  bool PackSomeRows(Answer& answer, Packet& packet);

  PGconn* conn() const { return conn_.get(); }

  std::vector<Diagnostics> notices_;
  ConnPtr conn_;
  const size_t result_limit_;
  const int utf8_;
  std::unordered_map<uint32_t, Slot> slots_;
  std::deque<Answer> answers_;
  Parameters parameters_;
  std::string last_command_;
  KnownSettings settings_;
  /** Whether a command of this Run has failed. */
  bool skipping_ = false;
  std::optional<std::string> failure_;
};

}  // namespace pqlane
