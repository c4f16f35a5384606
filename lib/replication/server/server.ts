// One server, as one attempt to follow it sees it.

import { addon } from '../../addon';
import { pingServer } from '../../client/diagnostics';
import { createPool, type Pool } from '../../client/pool/pool';
import { ConnectionError, messageOf } from '../../errors';
import { inBackground } from '../../session/connect/background';
import { SessionConfig, type SessionOptions } from '../../session/connect/config';
import type { Keywords } from '../../session/connect/conninfo';
import { SETTINGS_REFUSED } from '../../session/connect/failure';
import { DEFAULT_TIMEOUT_MS } from '../../session/connect/login';
import { escapeIdentifier } from '../../sql/escape';
import type { Interrupt } from '../../support/interrupt';
import { Code, codeOf, ReplicationError } from '../error';
import { type Lsn, parseLsn } from '../lsn';
import type { Settings } from '../options';
import { Link } from './link';

/** SQL that lifts the limits which would end a session that waits for its consumer. */
export const liftTimeouts = (local: boolean): string => `
  select pg_catalog.set_config(name, '0', ${local}) from pg_catalog.pg_settings
  where name in ('statement_timeout', 'lock_timeout', 'transaction_timeout',
    'idle_in_transaction_session_timeout', 'idle_session_timeout')`;

// Until it streams, only TCP tells the server that a client has gone, and that its slot is free.
const PREPARE = `${liftTimeouts(false)}
  union all select pg_catalog.set_config(name, value, false) from (values
    ('DateStyle', 'ISO'), ('extra_float_digits', '1'), ('client_min_messages', 'warning'),
    ('tcp_keepalives_idle', '30'), ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '3')
  ) pinned(name, value)`;

const FACTS = `select pg_catalog.current_setting('wal_level') as "walLevel",
  (select setting::pg_catalog.int4 from pg_catalog.pg_settings where name = 'wal_sender_timeout')
    as "timeoutMs"`;

/** However short wal_sender_timeout is, a loaded server gets this long to answer. */
const LEAST_PATIENCE_MS = 3000;

const IDLE_MS = 10_000;

const POOLER =
  'this looks like a connection pooler, which does not pass replication through. Connect straight to the server';

/** Which history of which cluster a server has. */
export interface Identity {
  readonly system: string;
  readonly timeline: number;
  /** The end of its WAL. */
  readonly position: Lsn;
}

/** A refused replication login, with what to run about it. */
function explainRefusal(error: unknown, user = 'the role'): unknown {
  if (!(error instanceof ConnectionError)) return error;
  const { code, message } = error;
  const setup = (advice: string): Error =>
    new ReplicationError('setup', `${message}\n${advice}`, error);
  if (SETTINGS_REFUSED.test(message)) {
    return new ReplicationError('setup', `the replication login was refused: ${POOLER}.`, error);
  }
  if (code === Code.InsufficientPrivilege && /wal ?sender/i.test(message)) {
    return setup(`Run: ALTER ROLE ${escapeIdentifier(user)} REPLICATION;`);
  }
  // A server that is merely out of senders may soon have one again.
  if (/max_wal_senders\W+\(\w+ 0\)/.test(message)) {
    return setup(
      'Run: ALTER SYSTEM SET wal_level = logical; ALTER SYSTEM SET max_wal_senders = 10; and restart the server.',
    );
  }
  return error;
}

/** A replication connection, and ordinary ones to the same server, which open when needed. */
export class Server {
  /** As 150004 for 15.4. */
  readonly version: number;
  readonly user: string;
  /**
   * For the feed's own queries. None about the user's tables may run on the link: it would fill the
   * server's caches with their present shapes, and older changes would be decoded by those.
   */
  readonly pool: Pool;
  /** For the first copy. It alone has the user's `types` and `camelCase`. */
  readonly copier: Pool;
  /** wal_sender_timeout, or 0 if there is none. */
  timeoutMs = 0;
  readonly #address: Pick<SessionOptions, 'host' | 'port' | 'libpq'>;

  private constructor(
    readonly link: Link,
    private readonly settings: Settings,
  ) {
    const { host, port, serverVersion, user } = link.native.info();
    [this.version, this.user] = [serverVersion, user];
    const hostaddr = link.native.address();
    const libpq = { ...settings.session.libpq, hostaddr, replication: '' };
    this.#address = { host, port, libpq };
    const limits = { min: 0, max: 1, idleTimeoutMs: IDLE_MS, prepare: false };
    const options = { ...settings.session, ...this.#address, ...limits };
    this.copier = createPool(settings.conninfo, options);
    this.pool = createPool(settings.conninfo, { ...options, types: {}, camelCase: false });
  }

  /** Connects to the first suitable host. Call `prepare` next, and `close` whatever happens. */
  static async connect(settings: Settings, interrupt: Interrupt): Promise<Server> {
    const { conninfo, session } = settings;
    const probe = new SessionConfig(conninfo, session).probe();
    // If this fails, so does the connect, which explains it.
    const given = await inBackground<Keywords>(
      (done) => addon.resolveConninfo(probe, done),
      DEFAULT_TIMEOUT_MS,
      interrupt,
    ).catch((): Keywords => ({}));
    const libpq: Record<string, string> = { replication: 'database' };
    // A slot lives on one server, so which of several is reached must not be left to chance.
    const several = `${given.host}${given.hostaddr}`.includes(',');
    if (several && (given.target_session_attrs ?? 'any') === 'any') {
      libpq.target_session_attrs = 'primary';
    }
    const options = { ...session, libpq: { ...session.libpq, ...libpq } };
    const link = await Link.open(new SessionConfig(conninfo, options), interrupt).catch((error) => {
      throw explainRefusal(error, given.user);
    });
    return new Server(link, settings);
  }

  /** Sets the session up, and throws ReplicationError if the server cannot decode its WAL. */
  async prepare(): Promise<Identity> {
    const { link } = this;
    const [system] = await link
      .query<Record<string, string>>('IDENTIFY_SYSTEM')
      .catch((error: unknown) => {
        if (codeOf(error) !== Code.SyntaxError) throw error;
        throw new ReplicationError('setup', `${messageOf(error)}: ${POOLER}.`, error);
      });
    await link.query(PREPARE);
    const [{ walLevel, timeoutMs }] = await link.query<{ walLevel: string; timeoutMs: number }>(
      FACTS,
    );
    if (walLevel !== 'logical') {
      throw new ReplicationError(
        'setup',
        `wal_level is ${walLevel}. Run: ALTER SYSTEM SET wal_level = logical; and restart the server.`,
      );
    }
    this.timeoutMs = timeoutMs;
    link.patienceMs = timeoutMs > 0 ? Math.max(timeoutMs, LEAST_PATIENCE_MS) : undefined;
    const { systemid, timeline, xlogpos } = system;
    return { system: systemid, timeline: Number(timeline), position: parseLsn(xlogpos) };
  }

  /** Where this server's history leaves an earlier timeline, or undefined if it was never on it. */
  async endOfTimeline(earlier: number, { timeline }: Identity): Promise<Lsn | undefined> {
    if (timeline < earlier) return undefined;
    const [{ content }] = await this.link.query<{ content: unknown }>(
      `TIMELINE_HISTORY ${timeline}`,
    );
    const found = new RegExp(`^${earlier}\\t(\\w+/\\w+)`, 'm').exec(String(content));
    return found ? parseLsn(found[1]) : undefined;
  }

  /** Whether the server has begun to shut down. */
  async isShuttingDown(signal: AbortSignal): Promise<boolean> {
    const { conninfo, session } = this.settings;
    const { connectionString, database, ssl } = session;
    const options = { ...this.#address, connectionString, database, ssl, user: this.user, signal };
    return (await pingServer(conninfo, options)) === 'rejecting';
  }

  /** Closes every connection. It never rejects. */
  async close(): Promise<void> {
    await Promise.all([
      this.link.close(),
      ...[this.pool, this.copier].map((pool) => pool.close({ timeoutMs: 0 })),
    ]);
  }
}
