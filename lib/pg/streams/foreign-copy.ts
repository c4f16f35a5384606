// Runs pg-copy-streams' own `from` and `to`. They read and write the protocol's frames on pg's
// socket, so each gets a stand-in for one.
import { EventEmitter } from 'node:events';
import { Readable, Stream } from 'node:stream';
import { CHUNK_BYTES, copyIn } from '../../features/copy/copy-in';
import { ignore } from '../../session/jobs/internal';
import { type SqlText, sqlText } from '../../sql/sql-text';
import { nextTick } from '../../support/timers';
import { Waiters } from '../../support/waiting';
import { callBack } from '../callbacks';
import { queryError } from '../errors';
import type { Runner, Task } from '../queries/task';
import { CopyOut } from './copy';

/** What they use of pg's connection. */
interface CopyConnection {
  readonly stream: EventEmitter;
  query(text: string): void;
  sendCopyFail?(message: string): void;
}

/** One of pg-copy-streams' objects. Only `from` has `handleCopyInResponse`. */
export interface CopyStream extends Stream {
  readonly destroyed: boolean;
  submit(connection: CopyConnection): void;
  handleCopyInResponse?(connection: CopyConnection): void;
  handleCommandComplete(message: { text: string }, connection: CopyConnection): void;
  handleReadyForQuery(connection: CopyConnection): void;
  handleError(error: Error, connection?: CopyConnection): void;
}

/** Whether a submittable is a stream of bytes, rather than of rows. */
export function isCopyStream(submittable: object): submittable is CopyStream {
  return submittable instanceof Stream && !('handleRowDescription' in submittable);
}

/** A frame starts with its type's letter, and a length that counts itself. */
const HEADER_BYTES = 5;
const LENGTH_BYTES = 4;
const COPY_DATA = 'd';
const COPY_DONE = 'c';
const ERROR_RESPONSE = 'E';

function header(type: string, payloadBytes: number): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES, type);
  bytes.writeUInt32BE(LENGTH_BYTES + payloadBytes, 1);
  return bytes;
}

/** Takes the frames that `from` writes, and gives their data. */
class Inbound extends EventEmitter {
  #header: number[] = [];
  /** How much of the present frame's data is still to come. */
  #missing = 0;
  #data: Buffer[] = [];
  #bytes = 0;
  #isDone = false;
  readonly #written = new Waiters();

  /** As a socket's: after false, the writer waits for `drain`. */
  write(chunk: Buffer): boolean {
    for (let at = 0; at < chunk.length; ) {
      if (this.#missing > 0) {
        // A copy, since the writer may reuse its buffer at once.
        const data = Buffer.from(chunk.subarray(at, at + this.#missing));
        this.#data.push(data);
        this.#bytes += data.length;
        this.#missing -= data.length;
        at += data.length;
      } else if (this.#header.push(chunk[at++]) === HEADER_BYTES) {
        const bytes = Buffer.from(this.#header.splice(0));
        this.#missing = bytes.readUInt32BE(1) - LENGTH_BYTES;
        this.#isDone = String.fromCharCode(bytes[0]) === COPY_DONE;
      }
    }
    this.#written.wake();
    return this.#bytes < CHUNK_BYTES;
  }

  /** All data that has been written since the last call, or undefined at the end. */
  async take(): Promise<Buffer | undefined> {
    if (this.#bytes === 0) this.emit('drain');
    while (this.#bytes === 0 && !this.#isDone) await this.#written.wait();
    if (this.#bytes === 0) return undefined;
    this.#bytes = 0;
    return Buffer.concat(this.#data.splice(0));
  }
}

/** The task that runs one of them. */
export class ForeignCopy implements Task {
  #connection: CopyConnection | undefined;
  #isOver = false;
  /** Lets the server finish once nobody takes part any more. */
  #giveUp: () => void = ignore;

  constructor(private readonly target: CopyStream) {}

  start(runner: Runner): void {
    const connection = this.target.handleCopyInResponse
      ? this.#inbound(runner)
      : this.#outbound(runner);
    this.#connection = connection;
    this.target.submit(connection);
  }

  #inbound(runner: Runner): CopyConnection {
    const { target } = this;
    const { session } = runner;
    const stream = new Inbound();
    let state: 'starting' | 'copying' | 'ended' = 'starting';
    const sendCopyFail = (message: string): void => {
      if (state === 'copying') session.native?.endCopy(message.replaceAll('\0', ''));
      state = 'ended';
    };
    this.#giveUp = () => state === 'copying' && sendCopyFail('the client gave up');
    const take = async (): Promise<Buffer | undefined> => {
      if (this.#isOver) throw new Error('the stream has failed');
      if (state === 'starting') {
        state = 'copying';
        target.handleCopyInResponse?.(connection);
      }
      const data = await stream.take();
      if (!data) state = 'ended';
      return data;
    };
    const run = async (sql: SqlText): Promise<void> => {
      const outcome = await copyIn(session.root, sql, take, ignore).catch(queryError);
      const wasCopy = state !== 'starting';
      state = 'ended';
      const misuse = typeof outcome === 'number' && !wasCopy;
      const error = misuse && new Error('expected a statement of the form COPY … FROM STDIN');
      runner.finish(this, () => this.#report(error || outcome));
    };
    const connection = { stream, sendCopyFail, query: (text: string) => void run(sqlText(text)) };
    return connection;
  }

  #outbound(runner: Runner): CopyConnection {
    const { target } = this;
    let job: CopyOut | undefined;
    let outcome: number | Error | undefined;
    const resume = (): void => job?.setPaused(false);
    const stream = new Readable({ highWaterMark: CHUNK_BYTES, read: resume });
    const finish = (): void => {
      const known = outcome;
      outcome = undefined;
      if (known !== undefined) runner.finish(this, () => this.#report(known));
    };
    // `to` takes this listener off, and calls it when it has read as far as the last frame.
    stream.on('data', finish);
    const isLeft = (): boolean => target.destroyed || this.#isOver;
    this.#giveUp = () => {
      resume();
      finish();
    };
    target.once('close', this.#giveUp);
    const push = (chunk: Buffer): boolean =>
      isLeft() || stream.push(Buffer.concat([header(COPY_DATA, chunk.length), chunk]));
    const end = (known: number | Error): void => {
      outcome = known;
      if (isLeft()) finish();
      else stream.push(header(typeof known === 'number' ? COPY_DONE : ERROR_RESPONSE, 0));
    };
    const query = (text: string): void => {
      job = new CopyOut(sqlText(text), runner.session, push);
      // The last of the data is pushed on the next tick.
      void runner.session.root
        .run(job)
        .catch(queryError)
        .then((known) => nextTick(end, known));
    };
    return { stream, query };
  }

  /** Tells the stream how many rows were copied, or why none were. */
  #report(outcome: number | Error): void {
    if (typeof outcome !== 'number') {
      this.fail(outcome);
    } else if (!this.#isOver) {
      this.#isOver = true;
      const connection = this.#connection as CopyConnection;
      callBack(() => {
        this.target.handleCommandComplete({ text: `COPY ${outcome}` }, connection);
        this.target.handleReadyForQuery(connection);
      });
    }
  }

  fail(error: Error): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const { stream } = this.#connection ?? {};
    // It lets go of the connection at an error, so nothing may call it to write or read again.
    stream?.removeAllListeners();
    this.#giveUp();
    callBack(() => this.target.handleError(error, this.#connection));
  }
}
