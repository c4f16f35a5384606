// libpq's non-blocking steps on one open connection. Nothing here waits or touches JavaScript.
// The methods live in send.cc, read.cc (when to read), receive.cc (what came), copy.cc and
// replication/copy_both.cc.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "libpq/commands.h"
#include "libpq/libpq.h"
#include "pack/pack.h"
#include "replication/messages.h"

namespace pqlane {

/**
 * Sends commands and turns their results into events. Each pipelined command ends in exactly one
 * of Done, Ack, Error or Skipped, in the order sent. A Sync or a simple query ends in Sync. After
 * any failure of the connection or the protocol, the last event is Closed.
 */
class Wire {
 public:
  /** Takes over an established connection. Results heavier than `result_limit` are refused. */
  Wire(ConnPtr conn, size_t result_limit);
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;
  ~Wire();

  /** Sends a buffer of commands. `socket` is a descriptor of the socket that libpq cannot close. */
  void Send(CommandReader commands, int socket);
  /** Queues COPY data. Does nothing outside COPY IN and COPY BOTH. */
  void PutCopyData(std::string_view data);
  /** Ends the COPY data, as a failure if there is a `reason`. Does nothing if none may be sent. */
  void EndCopy(const char* reason);

  /** Flushes, reads if `readable`, and packs what is complete, until the packet is full. */
  void Receive(bool readable, Packet& packet);

  /** Gives the connection up. The next Receive reports the first reason given. */
  void Fail(std::string reason);

  PGconn* conn() const { return conn_.get(); }
  bool failed() const { return failure_.has_value(); }
  /** Whether output is waiting for the socket to become writable. */
  bool blocked() const { return blocked_; }
  /** Whether Receive has work to do even if the socket stays quiet. */
  bool ready() const { return ready_ || failed(); }
  /** Whether the server owes an answer. */
  bool expecting() const { return !pending_.empty(); }
  /**
   * How much input to let gather, when a long answer flows, or many are due and the last Receive
   * `answered` anything. Otherwise 0.
   */
  size_t BytesWorthAwaiting(bool answered) const;

 private:
  static constexpr size_t kMessageHeader = 5;

  /** What is remembered of one statement between executions. */
  struct Slot {
    KnownFields fields;
    std::shared_ptr<const Plan> plan;
  };

  /** A command that was sent. libpq does not say which command a result belongs to. */
  struct Pending {
    Op op;
    std::shared_ptr<Slot> slot = nullptr;
    /** Null for text results. */
    std::shared_ptr<const Plan> plan = nullptr;
    /** Rows arrive in pieces of up to this many; 0 has libpq gather the whole result. */
    int chunk_rows = 0;
    /** Whether TypeScript keeps all the rows, so that the result limit applies. */
    bool buffered = true;
    /** The least that a successful answer takes on the wire. */
    size_t least_bytes = kMessageHeader;
  };

  /** How far the first pending command has got. */
  struct Progress {
    enum class Rows { kNoneYet, kPacking, kDiscarding };
    Rows rows = Rows::kNoneYet;
    /** Whether a statement has just ended, so that libpq's null may be next. */
    bool answered = false;
    size_t packed_bytes = 0;
    size_t all_reads = 0;
    /** Reads since libpq last gave a result, and a lower bound of their size. */
    size_t reads = 0;
    size_t gathered_bytes = 0;
    /** A result that takes more than one packet, and the row to go on from. */
    ResultPtr result;
    int next_row = 0;
    /** A last chunk that is not full has the command's tag, which the final result then lacks. */
    ResultPtr last_chunk;
  };

  enum class Copy { kNone, kIn, kOut, kBoth };

  bool SendOne(Op op, CommandReader& commands);
  bool SendExecute(Op op, CommandReader& commands);
  bool SendSimple(CommandReader& commands);
  void Expect(Pending pending);
  void Flush();
  void AfterWriting();

  /** Fails if libpq has given the connection up. False after any failure. */
  bool CheckStatus();
  static void OnNotice(void* wire, const PGresult* notice) noexcept;

  void Read();
  bool HasDecryptedBytes() const;
  /** Whether to read again at once, after this many reads, of which the last `answered` or not. */
  bool ShouldReadOn(size_t reads, bool answered) const;
  /** Whether a stream or a COPY is arriving steadily, in the server's small writes. */
  bool IsFlowing() const;
  void Drain(Packet& packet);
  void BeginCommand();
  void EndCommand();
  void OnNull(Packet& packet);
  void OnResult(ResultPtr result, Packet& packet);
  void OnRows(ResultPtr result, Packet& packet);
  void ContinueRows(Packet& packet);
  void RefuseRows(Packet& packet);
  void PackSync(Packet& packet);
  void PackNotifications(Packet& packet);
  void PackAsides(Packet& packet);
  void PackNotices(Packet& packet);

  void BeginCopy(ExecStatusType status, Packet& packet);
  /** Whether the input that libpq is about to read shows that the server gave COPY IN up. */
  bool IsCopyFailureNext() const;
  bool DrainCopyOut(Packet& packet);
  void PackCopyData(Packet& packet);

  void BeginCopyBoth(Packet& packet);
  bool DrainCopyBoth(Packet& packet);
  void PutStatus(std::string_view status);

  std::vector<Diagnostics> notices_;
  ConnPtr conn_;
  const size_t result_limit_;
  const int utf8_;
  std::deque<Pending> pending_;
  /** The sum of their `least_bytes`. */
  size_t due_bytes_ = 0;
  Progress progress_;
  std::unordered_map<uint32_t, std::shared_ptr<Slot>> slots_;
  Parameters parameters_;
  std::string last_command_;
  KnownSettings settings_;
  Copy copy_ = Copy::kNone;
  /** COPY rows that are not yet in the packet. Empty between calls. */
  std::string copy_data_;
  bool copy_failed_ = false;
  bool blocked_ = false;
  /** Whether TypeScript was told to wait for a Writable event. */
  bool owes_writable_ = false;
  bool ready_ = true;
  std::optional<std::string> failure_;
  TableKinds table_kinds_;
};

}  // namespace pqlane
