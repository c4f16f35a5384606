// A client's session, from connecting to its end, and the events that pg emits on the way.

import type { EventEmitter } from 'node:events';
import { ConnectionError, type Notice } from '../errors';
import { SessionConfig } from '../session/connect/config';
import { infoOf } from '../session/info';
import { Session } from '../session/session';
import { mayPipeline } from '../session/statements/policy';
import { clearTimer, nextTick, setImmediate, setTimeout } from '../support/timers';
import { callBack } from './callbacks';
import type { CustomTypesConfig } from './declarations';
import { connectError, noticeMessage, queryError, terminated } from './errors';
import { Schedule } from './queries/schedule';
import type { Task } from './queries/task';
import type { Settings } from './settings';
import { withTls } from './tls';

/** What a lifecycle keeps up to date on its client. */
export interface ClientState extends EventEmitter {
  readonly connection: EventEmitter;
  processID: number | null;
  _connecting: boolean;
  _ending: boolean;
  _queryable: boolean;
}

type Report = (error: Error | null) => void;

/** Opens and ends one client's session. */
export class Lifecycle {
  readonly schedule: Schedule;
  session: Session | undefined;
  readonly #connecting = new AbortController();
  #state: 'new' | 'connecting' | 'open' | 'ending' | 'ended' = 'new';
  #keepsAlive = true;

  constructor(
    private readonly client: ClientState,
    private readonly settings: Settings,
    types: CustomTypesConfig,
  ) {
    this.schedule = new Schedule(types, settings.pipeline === true, {
      onDrain: () => this.#onDrain(),
      onStuck: () => this.cut(),
    });
  }

  /** Connects. As in pg, `report` is never called if `end` comes first. */
  connect(report: Report): void {
    if (this.#state !== 'new') {
      nextTick(report, new Error('Client has already been connected. You cannot reuse a client.'));
      return;
    }
    this.#state = 'connecting';
    this.client._connecting = true;
    const timeoutMs = this.settings.given.connectionTimeoutMillis;
    const expire = (): void => this.#connecting.abort(new Error('timeout expired'));
    const timer = timeoutMs ? setTimeout(expire, timeoutMs) : undefined;
    this.#open()
      .finally(() => {
        clearTimer(timer);
        this.client._connecting = false;
      })
      .then(
        (session) => callBack(() => this.#onOpen(session, report)),
        (error) => this.#onRefusal(error, report),
      );
  }

  #open(): Promise<Session> {
    const { client, settings } = this;
    const { signal } = this.#connecting;
    // Listeners run after the packet has been read, so that nothing they do can disturb that.
    const emitLater = (event: string, value: unknown): unknown =>
      nextTick(() => client.emit(event, value));
    const onNotice = (notice: Notice): unknown => emitLater('notice', noticeMessage(notice));
    const onNotification = (channel: string, payload: string, processId: number): void => {
      const length = Buffer.byteLength(channel + payload) + 10;
      emitLater('notification', { length, processId, channel, payload, name: 'notification' });
    };
    return withTls(settings.tls, settings.parameters, signal, async (keywords) => {
      const options = { ...settings.sessionOptions(keywords), onNotice };
      const config = new SessionConfig('', options, true);
      const hooks = { onNotification, onEnd: (error: ConnectionError) => this.#onEnd(error) };
      const session = new Session(config, hooks, settings.pipeline ? 'connection' : 'pool');
      await session.open(signal);
      return session;
    });
  }

  #onOpen(session: Session, report: Report): void {
    if (session.ended || this.#connecting.signal.aborted) {
      void session.close(0);
      this.#onRefusal(terminated(), report);
      return;
    }
    const { client } = this;
    const { backendPid, settings } = infoOf(session);
    this.session = session;
    this.#state = 'open';
    client.processID = backendPid;
    session.native?.setKeepAlive(this.#keepsAlive);
    for (const [parameterName, parameterValue] of Object.entries(settings)) {
      client.connection.emit('parameterStatus', { parameterName, parameterValue });
    }
    this.schedule.open(session);
    callBack(report, null);
    client.emit('connect');
    if (client._ending && this.schedule.isEmpty) this.cut();
  }

  #onRefusal(error: unknown, report: Report): void {
    const { client } = this;
    const { aborted, reason } = this.#connecting.signal;
    this.#state = 'ending';
    client._queryable = false;
    if (!(aborted && client._ending)) callBack(report, aborted ? reason : connectError(error));
    // Whoever awaits `connect` hears of the failure before the `end` event.
    setImmediate(() => this.#close(client._ending ? ended() : terminated()));
  }

  #onEnd(error: ConnectionError): void {
    if (this.#state !== 'open') return;
    const { client } = this;
    this.#state = 'ending';
    if (client._ending) {
      this.schedule.abandon(ended());
      setImmediate(() => this.#close(terminated()));
      return;
    }
    client._queryable = false;
    // A running query gets the server's reason, and its caller may yet call `end` in answer.
    const wasBusy = this.schedule.isBusy;
    (wasBusy ? setImmediate : nextTick)(() => {
      const lost = terminated(error);
      const errors = !wasBusy && error.cause ? [queryError(error), lost] : [lost];
      this.#close(lost);
      for (const each of errors) if (!client._ending) client.emit('error', each);
    });
  }

  #close(error: Error): void {
    this.schedule.abandon(error);
    nextTick(() => {
      this.#state = 'ended';
      this.client.connection.emit('end');
      this.client.emit('end');
    });
  }

  #onDrain(): void {
    const { client } = this;
    if (client.listenerCount('drain') > 0) callBack(() => client.emit('drain'));
    if (client._ending) this.cut();
  }

  /** Queues a task, or fails it if the session has ended or is about to. */
  run(task: Task, timeoutMs: number | undefined): void {
    const { _queryable, _ending } = this.client;
    if (_queryable && !_ending) {
      this.schedule.add(task, timeoutMs || this.settings.parameters.query_timeout);
      return;
    }
    const reason = _queryable ? 'was closed' : 'has encountered a connection error';
    nextTick(() => task.fail(new Error(`Client ${reason} and is not queryable`)));
  }

  /** Whether a pool may now give it several plain reads at once. If so, they are pipelined. */
  share(wanted: boolean): boolean {
    const { schedule, settings, session } = this;
    // A deadline would run while its query waited behind another's.
    const allowed =
      session !== undefined && mayPipeline(session) && !settings.parameters.query_timeout;
    schedule.sharing = wanted && allowed && !schedule.isBusy && !session.inTransaction;
    return schedule.sharing;
  }

  /** Whether the session keeps the process alive while it is idle. */
  setKeepAlive(keepsAlive: boolean): void {
    this.#keepsAlive = keepsAlive;
    this.session?.native?.setKeepAlive(keepsAlive);
  }

  /** Drops the connection, as destroying pg's socket would. */
  cut(error: Error = terminated()): void {
    this.#connecting.abort(error);
    this.session?.end(new ConnectionError(error.message, { outcome: 'unknown' }));
  }

  /** Ends the session: at once, or with `pipeline` when every query has finished. */
  end(done: () => void): void {
    this.client._ending = true;
    if (this.#state === 'new' || this.#state === 'ended') {
      done();
      return;
    }
    this.client.connection.once('end', done);
    if (!this.settings.pipeline || this.schedule.isEmpty) this.cut(ended());
  }
}

/** The error for a query that `end` has cut short. */
function ended(): Error {
  return new Error('Connection terminated');
}
