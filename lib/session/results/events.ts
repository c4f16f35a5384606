// Reads the events in a packet. lib/addon/protocol.ts gives their layout.

import { DoneFlag, Event, type Fault, type Stored } from '../../addon/protocol';
import type { Notice } from '../../errors';
import { Cells } from '../../types/cells';
import { type Field, Shape } from './shape';

/** How a statement ended. Valid only during the call that gets it. */
export interface Completion {
  command: string;
  /** -1 if the command's tag has no count. */
  count: number;
  bytes: number;
  hasColumns: boolean;
}

/** What the server reports of a session unasked. */
export interface Reported {
  /** As given at the login. A pooler makes one up. */
  readonly backendPid: number;
  readonly timeZone: string;
  readonly dateStyle: string;
  /** The other settings that a statement's meaning depends on, as one text. */
  readonly others: string;
}

/** Gets a connection's events, in order. */
export interface EventSink {
  onRows(cells: Cells, at: number, count: number): void;
  onDone(completion: Completion): void;
  onSync(flags: number): void;
  onAck(): void;
  onFields(shape: Shape): void;
  onParameters(oids: number[]): void;
  onError(error: Notice, atCommit: boolean): void;
  onSkipped(): void;
  onUnreadable(fault: Fault, column: number): void;
  onTooLarge(): void;
  onNotice(notice: Notice): void;
  onNotification(channel: string, payload: string, processId: number): void;
  onCopy(event: CopyEvent): void;
  /** The records of a replication stream, from `at` up to `end`. Only its reader has this. */
  onMessages?(cells: Cells, at: number, end: number): void;
  onSettings?(reported: Reported): void;
  onWritable(): void;
  onClosed(reason: string): void;
}

/** The course of a COPY. After `failed`, the server drops whatever data it is sent. */
export type CopyEvent = { kind: 'in' | 'out' | 'failed' } | { kind: 'data'; chunk: Buffer };

const DIAGNOSTICS: Readonly<Record<string, keyof Notice>> = {
  // The untranslated V comes after S and replaces it.
  S: 'severity',
  V: 'severity',
  C: 'code',
  M: 'message',
  D: 'detail',
  H: 'hint',
  P: 'position',
  p: 'internalPosition',
  q: 'internalQuery',
  W: 'where',
  s: 'schema',
  t: 'table',
  c: 'column',
  d: 'dataType',
  n: 'constraint',
  F: 'file',
  L: 'line',
  R: 'routine',
};

function readNotice(cells: Cells, first: number, count: number): Notice {
  const notice: Notice = { message: '', severity: '', code: '' };
  for (let at = first; at < first + count * 2; at += 2) {
    notice[DIAGNOSTICS[String.fromCharCode(cells.low(at))]] = cells.text(at + 1);
  }
  return notice;
}

function readField(cells: Cells, at: number): Field {
  return {
    name: cells.text(at),
    typeOid: cells.low(at + 1) >>> 0,
    typeModifier: cells.high(at + 1),
    tableOid: cells.low(at + 2) >>> 0,
    columnNumber: cells.high(at + 2),
  };
}

const NOTHING_STORED: Stored[] = [];
let latest: Cells | undefined;

/** Reads one connection's packets. */
export class EventReader {
  /** The addon leaves out a command's name when it is the same as the last. */
  readonly #completion: Completion = { command: '', count: 0, bytes: 0, hasColumns: false };

  constructor(private readonly sink: EventSink) {}

  /** Passes each event of a packet to the sink. */
  read(lane: ArrayBuffer, size: number, stored: Stored[] | [Stored[]]): void {
    const cells = latest?.lane === lane ? latest : new Cells(lane);
    // A packet may be read during another, by a callback that uses the blocking API.
    latest = undefined;
    cells.load(size, stored);
    for (let at = 0; at < size; ) at = this.#dispatch(cells, at);
    latest = cells.load(0, NOTHING_STORED);
  }

  /** Returns where the next event starts. */
  #dispatch(cells: Cells, start: number): number {
    const { sink } = this;
    const argument = cells.high(start);
    const at = start + 1;
    switch (cells.low(start) as Event) {
      case Event.Rows:
        sink.onRows(cells, at + 1, argument);
        return cells.low(at);
      case Event.Done: {
        const completion = this.#completion;
        completion.count = cells.doubles[at];
        completion.bytes = cells.doubles[at + 1];
        completion.hasColumns = (argument & DoneFlag.HasColumns) !== 0;
        if (argument & DoneFlag.NewCommand) completion.command = cells.text(at + 2);
        sink.onDone(completion);
        return at + (argument & DoneFlag.NewCommand ? 3 : 2);
      }
      case Event.Sync:
        sink.onSync(argument);
        return at;
      default:
        return at + this.#dispatchRare(cells, cells.low(start), argument, at);
    }
  }

  /** Returns how many cells the event has after its first. */
  #dispatchRare(cells: Cells, event: Event, argument: number, at: number): number {
    const { sink } = this;
    const each = <T>(read: (index: number) => T): T[] =>
      Array.from({ length: argument }, (_, index) => read(index));
    switch (event) {
      case Event.Ack:
        sink.onAck();
        return 0;
      case Event.Fields:
        sink.onFields(new Shape(each((index) => readField(cells, at + index * 3))));
        return argument * 3;
      case Event.Parameters:
        sink.onParameters(each((index) => cells.low(at + index) >>> 0));
        return argument;
      case Event.Error:
      case Event.SyncError:
        sink.onError(readNotice(cells, at, argument), event === Event.SyncError);
        return argument * 2;
      case Event.Skipped:
        sink.onSkipped();
        return 0;
      case Event.Unreadable:
        sink.onUnreadable(argument, cells.low(at));
        return 1;
      case Event.TooLarge:
        sink.onTooLarge();
        return 0;
      case Event.Notice:
        sink.onNotice(readNotice(cells, at, argument));
        return argument * 2;
      case Event.Notification:
        sink.onNotification(cells.text(at), cells.text(at + 1), argument);
        return 2;
      case Event.CopyIn:
      case Event.CopyOut:
        sink.onCopy({ kind: event === Event.CopyIn ? 'in' : 'out' });
        return 0;
      case Event.CopyData:
        sink.onCopy({ kind: 'data', chunk: cells.bytes(at) });
        return 1;
      case Event.CopyFailed:
        sink.onCopy({ kind: 'failed' });
        return 0;
      case Event.Replication:
        if (!sink.onMessages) throw new Error('a replication stream needs pqlane/replication');
        sink.onMessages(cells, at, argument);
        return argument - at;
      case Event.Settings: {
        const [timeZone, dateStyle, others] = [0, 1, 2].map((index) => cells.text(at + index));
        sink.onSettings?.({ backendPid: argument, timeZone, dateStyle, others });
        return 3;
      }
      case Event.Writable:
        sink.onWritable();
        return 0;
      case Event.Closed:
        sink.onClosed(cells.text(at));
        return 1;
      default:
        throw new Error(`the addon sent an unknown event, ${event}`);
    }
  }
}
