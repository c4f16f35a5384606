import { randomBytes } from 'node:crypto';
import { readArguments } from '../client/client';
import { UsageError } from '../errors';
import { SESSION_RULES, type SessionOptions } from '../session/connect/config';
import { checkSql } from '../sql/sql-text';
import { is, type Rule, type Rules } from '../support/options';
import { type AnyTrait, type Behaviour, behaviourOf } from '../types/traits/trait';
import { isLsn, type Lsn, parseLsn } from './lsn';

/** A `t.object` for each table, under `table` or `schema.table`. */
export type TableTraits = Readonly<Record<string, AnyTrait>>;

/** The options of `subscribe`, besides those of any connection. */
export interface SubscribeOptions<Traits extends TableTraits = TableTraits> extends SessionOptions {
  /** The slot, which is created if it is missing. Only a temporary one needs no name. */
  slot?: string | undefined;
  /** The publications whose tables are followed. */
  publications: readonly string[];
  /** Whether a new slot first gives the rows that exist. Default false. */
  snapshot?: boolean | undefined;
  /** Whether the slot ends with the connection, whose loss is then an error. Default false. */
  temporary?: boolean | undefined;
  /** Whether standbys keep a copy of the slot. Needs PostgreSQL 17. Default false. */
  failover?: boolean | undefined;
  /** `auto`, the default, confirms a batch when the next is asked for. See `Feed.confirm`. */
  confirm?: 'auto' | 'manual' | undefined;
  /**
   * For a consumer that stores its own position: the `lsn` that it last stored, or null if there
   * is none yet. The feed then also gives empty batches, whose positions must be stored too.
   */
  from?: string | null | undefined;
  /** Whether what is passed to `pg_logical_emit_message` is given too. Default true. */
  messages?: boolean | undefined;
  /** Reads these tables' rows through traits. */
  traits?: Traits | undefined;
  /** Called with the cause each time that the feed is about to try again. */
  onRetry?: ((error: Error) => unknown) | undefined;
  /** Closes the feed. `subscribe`, or the loop, then rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** @internal Checked options. */
export interface Settings {
  readonly conninfo: string;
  readonly session: SessionOptions;
  readonly slot: string;
  readonly publications: readonly string[];
  readonly snapshot: boolean;
  readonly temporary: boolean;
  readonly failover: boolean;
  readonly confirmsByHand: boolean;
  /** Undefined unless the consumer stores its own position. */
  readonly from: Lsn | undefined;
  readonly messages: boolean;
  readonly traits: ReadonlyMap<string, Behaviour>;
  readonly onRetry: SubscribeOptions['onRetry'];
  readonly signal: AbortSignal | undefined;
}

/** @internal The names that the server takes for a slot. */
export const SLOT_NAME: Rule = {
  expected: '1 to 63 lower-case letters, digits and underscores',
  accepts: (value) => typeof value === 'string' && /^[a-z0-9_]{1,63}$/.test(value),
};

const RULES: Rules<SubscribeOptions> = {
  ...SESSION_RULES,
  slot: SLOT_NAME,
  publications: is.array,
  snapshot: is.boolean,
  temporary: is.boolean,
  failover: is.boolean,
  confirm: is.oneOf('auto', 'manual'),
  from: {
    expected: "a batch's lsn, such as '0/16B3748', or null",
    accepts: (value) => value === null || isLsn(value),
  },
  messages: is.boolean,
  traits: is.object,
  onRetry: is.function,
  signal: is.signal,
};

/** @internal Reads the arguments of `subscribe`. Throws UsageError. */
export function readSettings(first: unknown, second: unknown): Settings {
  const [conninfo, options] = readArguments(first, second, RULES, 'subscribe');
  const { slot, publications = [], temporary = false, failover = false, from } = options;
  if (publications.length === 0) {
    throw new UsageError('subscribe needs the option "publications", with at least one name');
  }
  if (slot === undefined && !temporary) {
    throw new UsageError('subscribe needs the option "slot", or temporary: true');
  }
  if (temporary && (failover || from)) {
    const option = failover ? 'failover' : 'from';
    throw new UsageError(
      `a temporary slot ends with its connection, so it cannot take "${option}"`,
    );
  }
  const traits = Object.entries(options.traits ?? {});
  return {
    conninfo,
    session: Object.fromEntries(Object.entries(options).filter(([name]) => name in SESSION_RULES)),
    slot: slot ?? `pqlane_${randomBytes(8).toString('hex')}`,
    publications: [...new Set(publications)].map((name) => checkSql(name, "a publication's name")),
    snapshot: options.snapshot ?? false,
    temporary,
    failover,
    confirmsByHand: options.confirm === 'manual',
    // A lookup that finds no stored position may well give undefined, which must not change the mode.
    from: 'from' in options ? parseLsn(from ?? '0/0') : undefined,
    messages: options.messages ?? true,
    traits: new Map(traits.map(([name, it]) => [name, behaviourOf(it, `the trait for "${name}"`)])),
    onRetry: options.onRetry,
    signal: options.signal,
  };
}

/** @internal The key in `traits` for a table: the one with its schema before the one without. */
export function traitKey(
  traits: ReadonlyMap<string, unknown>,
  { schema, table }: { schema: string; table: string },
): string {
  const qualified = `${schema}.${table}`;
  return traits.has(qualified) ? qualified : table;
}
