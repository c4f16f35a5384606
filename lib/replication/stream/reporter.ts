// Tells the server how far the consumer is, and notices when the server has gone.
import { ignore } from '../../session/jobs/internal';
import { clearTimer, setInterval, setTimeout, type Timer } from '../../support/timers';
import type { Backlog } from '../backlog';
import type { Lsn } from '../lsn';
import type { Server } from '../server/server';
import { statusMessage } from './messages';

const LONGEST_PERIOD_MS = 5000;
/** Confirmations gather for this long, so that small transactions do not cost a write each. */
const GATHER_MS = 10;

/** Sends one stream's status updates, from its start until `stop`. */
export class Reporter {
  readonly #periodMs: number;
  readonly #ticker: Timer;
  readonly #stopped = new AbortController();
  #soon: Timer | undefined;
  #reported: Lsn = 0n;
  /** Counted in ticks, so that a blocked event loop is not taken for a silent server. */
  #silentTicks = 0;
  #isProbing = false;

  constructor(
    private readonly server: Server,
    private readonly backlog: Backlog,
    private readonly isPaused: () => boolean,
  ) {
    this.#periodMs = Math.min(server.timeoutMs / 4 || Infinity, LONGEST_PERIOD_MS);
    this.#ticker = setInterval(() => this.#tick(), this.#periodMs);
  }

  /** Something has come from the server. */
  onHeard(): void {
    this.#silentTicks = 0;
  }

  /** Reports shortly, if the slot can move. */
  onProgress(): void {
    if (this.#soon || this.backlog.releasable <= this.#reported) return;
    this.#soon = setTimeout(() => this.#report(false), GATHER_MS);
  }

  /** Answers a keepalive that asks for a reply. */
  reply(position: Lsn): void {
    this.#report(false);
    // A server that is shutting down waits until all it has sent is flushed. Given no flush
    // position, it goes by the written one instead, and the slot stays where it is.
    if (this.#reported < position) this.server.link.send(statusMessage(position, 0n, false));
  }

  /** Sends a last report. */
  stop(): void {
    this.#report(false);
    clearTimer(this.#ticker);
    this.#stopped.abort();
  }

  #report(wantsReply: boolean): void {
    clearTimer(this.#soon);
    this.#soon = undefined;
    this.#reported = this.backlog.releasable;
    this.server.link.send(statusMessage(this.backlog.received, this.#reported, wantsReply));
  }

  #tick(): void {
    const { link } = this.server;
    if (this.isPaused()) {
      this.#silentTicks = 0;
      this.#probe();
    } else if (this.#silentTicks++ * this.#periodMs > (link.patienceMs ?? Infinity)) {
      link.loseToSilence();
    }
    this.backlog.offerPosition();
    this.#report(this.#silentTicks > 1);
  }

  /** A shutdown waits for the stream to be read, and says so only at the end of it. */
  #probe(): void {
    if (this.#isProbing) return;
    this.#isProbing = true;
    const { server } = this;
    server
      .isShuttingDown(this.#stopped.signal)
      .then((is) => is && server.link.lose('the server is shutting down', '57P03'))
      .catch(ignore)
      .finally(() => {
        this.#isProbing = false;
      });
  }
}
