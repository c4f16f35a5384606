// The records that native/replication/messages.cc makes of a stream's messages.

/**
 * A record's first cell is (type, index of the next record). The comments give the cells after it.
 * A tuple is (column count, TupleFlags), and then for each of its table's columns a cell as in a
 * text result.
 */
export const enum Message {
  /** Position; (whether a reply is wanted, 0). */
  Keepalive = 0x6b,
  /** The commit's position; its time in milliseconds; (xid, 0). */
  Begin = 0x42,
  /** The commit's position; its end. */
  Commit = 0x43,
  /** (OID, column count); schema; table; for each column: name, (type, whether it is a key). */
  Relation = 0x52,
  /** (OID, 0); the schema and the name of the type, or for a domain of its base. */
  Type = 0x59,
  /** (table's OID, bytes); (index of the old tuple or 0, index of the new tuple or 0). */
  Insert = 0x49,
  /** As Insert. */
  Update = 0x55,
  /** As Insert. */
  Delete = 0x44,
  /** (count, 0); for each table: (OID, 0). */
  Truncate = 0x54,
  /** (whether it is transactional, bytes); its end; prefix; content. */
  Logical = 0x4d,
  /** Position; name. */
  Origin = 0x4f,
  /** In place of a message that could not be packed: (Fault, column or -1); (table's OID, 0). */
  Fault = 0x21,
}

/** The flags of a tuple. */
export const enum TupleFlag {
  /** The columns outside the key are NULL only because they were not sent. */
  KeyOnly = 1,
  HasUnchanged = 2,
}

/** The low word of a NULL cell that stands for an unchanged TOAST value. */
export const UNCHANGED = 1;

const POSTGRES_EPOCH_MS = Date.UTC(2000, 0, 1);

/** A standby status update. The server may discard the WAL before `flushed`; 0 says nothing. */
export function statusMessage(written: bigint, flushed: bigint, wantsReply: boolean): Buffer {
  const message = Buffer.alloc(34, 'r');
  message.writeBigUInt64BE(written, 1);
  message.writeBigUInt64BE(flushed, 9);
  message.writeBigUInt64BE(flushed, 17);
  message.writeBigInt64BE(BigInt(Math.round(Date.now()) - POSTGRES_EPOCH_MS) * 1000n, 25);
  message[33] = Number(wantsReply);
  return message;
}
