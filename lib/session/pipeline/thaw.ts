// While a process is frozen or its loop blocked, the server may end an idle session unheard.
import type { NativeConnection } from '../../addon';
import { nextTurn } from '../../support/timers';
import { Pause, type Sender } from './sender';

/** For this long after a look at the socket, the event loop is trusted to report what arrives. */
const FRESH_MS = 10;
/** A goodbye takes a few reads. More input than that is a stream of notifications. */
const MOST_READING_TURNS = 8;

/** Looks for unread input before an idle session is given work. */
export class InputCheck {
  #lookedAt = 0;

  constructor(
    private readonly session: { readonly native: NativeConnection | undefined; proceed(): void },
    private readonly sender: Sender,
  ) {}

  /** True if there is some. Nothing is then sent until it has been read. */
  finds(time: number): boolean {
    if (time - this.#lookedAt < FRESH_MS) return false;
    this.#lookedAt = time;
    if (!this.session.native?.hasInput()) return false;
    void this.#readFirst();
    return true;
  }

  async #readFirst(): Promise<void> {
    const { session, sender } = this;
    sender.pause(Pause.Reading);
    for (let turn = 0; turn < MOST_READING_TURNS && session.native?.hasInput(); turn++) {
      await nextTurn();
    }
    sender.resume(Pause.Reading);
    session.proceed();
  }
}
