// A replication connection. It takes only simple queries, so it cannot be a Session.
import type { NativeConnection } from '../../addon';
import { type Fault, Op } from '../../addon/protocol';
import { ConnectionError, callHandler, DatabaseError, type Notice } from '../../errors';
import type { SessionConfig } from '../../session/connect/config';
import { establish } from '../../session/connect/connect';
import { systemCode } from '../../session/connect/failure';
import { ignore } from '../../session/jobs/internal';
import { requestCancel } from '../../session/pipeline/cancel';
import { EventReader, type EventSink } from '../../session/results/events';
import { ResultBuilder } from '../../session/results/result';
import type { Shape, TypeContext } from '../../session/results/shape';
import { ReaderCache } from '../../session/results/shape';
import { CommandWriter } from '../../session/statements/commands';
import { Interrupt } from '../../support/interrupt';
import { clearTimer, nextTurn, setTimeout, sleep } from '../../support/timers';
import { atMost, Waiters } from '../../support/waiting';
import { TypeCatalog } from '../../types/catalog';
import type { Cells } from '../../types/cells';
import { Mappings } from '../../types/mappings';
import { objectRows } from '../../types/row-format';
import { unreadable } from '../error';

/** How long each step of closing waits for the server. */
const CLOSE_STEP_MS = 200;

/** The user's `types` and `camelCase` must not change how the driver reads its own queries. */
const OWN_TYPES: TypeContext = {
  config: { mappings: new Mappings(), readers: new ReaderCache() },
  catalog: new TypeCatalog({ generation: 0 }),
};

/** Gets the stream's records, which are valid until it returns. A throw ends the link. */
export type OnMessages = (cells: Cells, at: number, end: number) => void;

/** Runs commands one at a time, and then one stream. */
export class Link implements EventSink {
  /** Fires, with the reason, when the link is of no more use. It must still be closed. */
  readonly ended = new Interrupt({});
  /** How long the server may be silent while it owes an answer. Undefined means no limit. */
  patienceMs: number | undefined = 60_000;
  readonly #answered = new Waiters();
  #state: 'idle' | 'running' | 'streaming' | 'ending' | 'closed' = 'idle';
  #result = new ResultBuilder(objectRows);
  #onMessages: OnMessages = ignore;
  #last: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  private constructor(
    readonly native: NativeConnection,
    private readonly config: SessionConfig,
  ) {
    const events = new EventReader(this);
    native.start((lane, size, ...stored) => {
      try {
        events.read(lane, size, stored);
      } catch (error) {
        this.ended.fire(error);
      }
    }, config.maxResultBytes);
  }

  /** Connects. `config` must ask for replication. */
  static async open(config: SessionConfig, interrupt: Interrupt): Promise<Link> {
    const native = await establish(config, interrupt);
    try {
      return new Link(native, config);
    } catch (error) {
      native.close();
      throw error;
    }
  }

  /** Runs one statement or replication command, after any before it, and gives its rows. */
  query<R>(text: string, { mayWait = false } = {}): Promise<R[]> {
    const rows = this.#last.then(() => this.#run(text, mayWait ? undefined : this.patienceMs));
    this.#last = rows.catch(ignore);
    return rows as Promise<R[]>;
  }

  /** Runs START_REPLICATION, and resolves once the server has accepted it. */
  async stream(command: string, onMessages: OnMessages): Promise<void> {
    this.#onMessages = onMessages;
    await this.query(command);
  }

  async #run(text: string, limitMs: number | undefined): Promise<unknown[]> {
    this.ended.check();
    this.#state = 'running';
    this.#result = new ResultBuilder(objectRows);
    const command = new CommandWriter().word(Op.Simple).word(0).string(text);
    this.native.send(command.bytes, command.length);
    const result = this.#result;
    const expire = async (): Promise<void> => {
      // If the event loop was blocked, the answer may be waiting.
      await nextTurn();
      if (this.#state === 'running' && this.#result === result) this.loseToSilence();
    };
    const timer = limitMs ? setTimeout(expire, limitMs) : undefined;
    try {
      await this.ended.race(this.#answered.wait());
    } finally {
      clearTimer(timer);
    }
    return result.finish(OWN_TYPES).rows;
  }

  /** Sends a message on the stream, if that is running. */
  send(message: Uint8Array): void {
    if (this.#state === 'streaming') this.native.putCopyData(message);
  }

  /** While paused, the stream is not read, which holds the server back. */
  setPaused(paused: boolean): void {
    if (this.#state === 'streaming') this.native.setPaused(paused);
  }

  /** Gives the connection up at once. */
  lose(reason: string, code = systemCode(reason)): void {
    const message = `the replication connection was lost: ${reason.trim()}`;
    this.ended.fire(new ConnectionError(message, { outcome: 'unknown', code }));
    this.#disconnect();
  }

  /** Gives up a connection on which nothing has come for `patienceMs`. */
  loseToSilence(): void {
    this.lose(`the server has been silent for ${this.patienceMs} ms`, 'ETIMEDOUT');
  }

  /** Ends what is running, and disconnects, within a second. It never rejects. */
  close(): Promise<void> {
    this.ended.fire(new ConnectionError('the feed is closed', { outcome: 'not-sent' }));
    this.#closing ??= this.#windDown().finally(() => this.#disconnect());
    return this.#closing;
  }

  async #windDown(): Promise<void> {
    if (this.#state === 'streaming') {
      this.setPaused(false);
      this.#state = 'ending';
      this.native.endCopy();
      await atMost(CLOSE_STEP_MS, this.#answered.wait());
    }
    if (this.#state === 'ending') {
      // Within a transaction, the server reads the last status only once it cannot send.
      this.native.setPaused(true);
      await sleep(CLOSE_STEP_MS);
    }
    if (this.#state !== 'idle' && this.#state !== 'closed') {
      await requestCancel(this.native, CLOSE_STEP_MS);
    }
  }

  #disconnect(): void {
    this.#state = 'closed';
    this.native.close();
    this.#answered.wake();
  }

  onMessages(cells: Cells, at: number, end: number): void {
    if (this.#state === 'running') {
      this.#state = 'streaming';
      this.#answered.wake();
    }
    if (!this.ended.fired) this.#onMessages(cells, at, end);
  }

  onFields(shape: Shape): void {
    this.#result.shape = shape;
  }

  onRows(cells: Cells, at: number, count: number): void {
    this.#result.add(cells, at, count, OWN_TYPES);
  }

  onUnreadable(fault: Fault, column: number): void {
    this.#result.unreadable(fault, column);
  }

  onError(notice: Notice): void {
    const error = new DatabaseError(notice);
    if (this.#state === 'running' && notice.severity === 'ERROR') this.#result.fail(error);
    else this.ended.fire(error);
  }

  onNotice(notice: Notice): void {
    // From version 18, a missing publication is only a warning, and its changes are skipped.
    if (notice.routine === 'LoadPublications') this.ended.fire(new DatabaseError(notice));
    else if (this.config.onNotice) callHandler('onNotice', this.config.onNotice, notice);
  }

  onDone(): void {
    if (this.#state === 'streaming') this.lose('the server ended the stream');
  }

  onCopy(): void {
    this.onDone();
  }

  onSync(): void {
    if (this.#state !== 'closed') this.#state = 'idle';
    this.#answered.wake();
  }

  onClosed(reason: string): void {
    this.lose(reason);
  }

  onTooLarge(): void {
    this.ended.fire(unreadable('an answer is larger than maxResultBytes'));
  }

  onAck = ignore;
  onParameters = ignore;
  onSkipped = ignore;
  onNotification = ignore;
  onWritable = ignore;
}
