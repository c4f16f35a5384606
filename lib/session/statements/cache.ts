// What a session remembers of its statements, and for how long.
import type { SqlText } from '../../sql/classifier';
import type { SchemaClock } from '../../types/catalog';
import { builtinByOid, type PgType } from '../../types/pg-type';
import type { Shape } from '../results/shape';
import { type EncodedName, encodeName } from './commands';
import { Narrowing, narrowingOf, writesDays } from './narrowing';
import { PlanHistory } from './plans';

/** The server does not announce another client's DDL, so nothing is trusted for longer than this. */
const LIFETIME_MS = 4000;
/** Unless the user has set a size, the cache starts at the first, and may grow to the second. */
const USUAL_NAMED = 256;
const MOST_NAMED = 2048;
/** How many more than the cache holds may be prepared in one lifetime. Past that, few would be used twice. */
const MOST_TURNOVER = 1024;
/** The server keeps 100 to 200 bytes for each token of a prepared statement. */
const MOST_TOKENS = 100_000;
/** Unnamed statements cost the server nothing, but knowing their shapes saves work here. */
const MOST_UNNAMED = 2048;

/** Shared by the statements that have no plans to choose between. */
const ONE_PLAN = new PlanHistory();

/** What one session knows of one statement. */
export class Statement {
  /** For a named statement, how far the server has it. */
  state: 'absent' | 'parsing' | 'prepared' = 'absent';
  /** The columns of its latest result, in the order of the wire. */
  shape: Shape | undefined;
  parameterTypes: readonly number[] | undefined;
  /** The same as types, if all are built in and so can never change. */
  builtinTypes: readonly PgType[] | undefined;
  /** For each parameter, how its type may narrow a value. */
  narrowings: readonly Narrowing[] | undefined;
  /** False if no parameter's type can be or hold a date. */
  mayWriteDays = false;
  /** The size of its latest result. */
  resultBytes = 0;
  /** The latest call that had been made when the server was asked for those types. */
  describedAfter = 0;
  /** The session's count of `calls` when the server prepared or described it. */
  parsedAt: number | undefined;
  /** The plan that the addon has in the slot: undefined for none, null if the slot is not set up. */
  plan: readonly number[] | undefined | null = null;
  /** Whether it has been used again since it last took its place at the back of its shelf. */
  wasUsed = false;
  evicted = false;
  /** Its share of the cache's size. */
  readonly weight: number;

  constructor(
    readonly sql: SqlText,
    readonly key: string,
    readonly scope: string,
    /** Where the addon keeps the statement's fields and plan. */
    readonly slot: number,
    /** Undefined if it is parsed anew each time. */
    readonly name: EncodedName | undefined,
    readonly expiresAt: number,
    readonly history: PlanHistory,
  ) {
    this.weight = weightOf(sql);
  }

  /** Whether a parameter or a column has a type that is not built in. */
  get hasUserTypes(): boolean {
    return !this.builtinTypes || this.shape?.isBuiltin === false;
  }

  /** `declared` has the types that the caller chose, which no change of a column affects. */
  setParameterTypes(oids: readonly number[], declared: readonly number[]): void {
    const types = oids.map(builtinByOid);
    const { casts } = this.sql;
    this.parameterTypes = oids;
    this.builtinTypes = types.includes(undefined) ? undefined : (types as PgType[]);
    this.mayWriteDays = types.some((type) => !type || writesDays(type));
    this.narrowings = oids.map((oid, index) =>
      declared[index] || casts?.[index] ? Narrowing.None : narrowingOf(oid),
    );
  }
}

function weightOf({ tokens, text }: SqlText): number {
  return tokens + (text.length >> 6);
}

/** Statements by scope and key, with the totals that bound them. */
class Shelf {
  readonly all = new Set<Statement>();
  weight = 0;
  /** Those of the present scope. */
  current = new Map<string, Statement>();
  #scope = '';
  readonly #others = new Map<string, Map<string, Statement>>();

  constructor(public capacity: number) {}

  enter(scope: string): void {
    if (this.current.size > 0) this.#others.set(this.#scope, this.current);
    this.current = this.#others.get(scope) ?? new Map();
    this.#others.delete(scope);
    this.#scope = scope;
  }

  add(statement: Statement): void {
    this.current.set(statement.key, statement);
    this.all.add(statement);
    this.weight += statement.weight;
  }

  delete(statement: Statement): void {
    const other = this.#others.get(statement.scope);
    (other ?? this.current).delete(statement.key);
    if (other?.size === 0) this.#others.delete(statement.scope);
    this.all.delete(statement);
    this.weight -= statement.weight;
  }

  isTooFullFor(weight: number): boolean {
    return (
      this.all.size >= this.capacity || (this.all.size > 0 && this.weight + weight > MOST_TOKENS)
    );
  }

  /** The oldest that has not been used lately. Those that have go to the back. */
  leastUseful(): Statement {
    for (;;) {
      const [oldest] = this.all;
      if (!oldest.wasUsed) return oldest;
      oldest.wasUsed = false;
      this.all.delete(oldest);
      this.all.add(oldest);
    }
  }
}

/** A session's statements. Each holds for one scope of settings, one schema, and a few seconds. */
export class StatementCache {
  /** Dropped statements that the server still has. */
  readonly unclosed: Statement[] = [];
  readonly #named: Shelf;
  readonly #mostNamed: number;
  readonly #unnamed = new Shelf(MOST_UNNAMED);
  readonly #histories = new WeakMap<SqlText, PlanHistory>();
  readonly #freeSlots: number[] = [];
  /** Behind a pooler, clients share a backend. Unique names keep them off each other's statements. */
  readonly #prefix = `pqlane_${Math.random().toString(36).slice(2)}${process.pid.toString(36)}_`;
  #scope = '';
  #generation: number;
  #time = 0;
  /** How many more may be prepared before `#windowEnd`. */
  #allowance = 0;
  #windowEnd = 0;
  #slots = 0;
  #names = 0;

  constructor(
    size: number | undefined,
    private readonly clock: SchemaClock,
  ) {
    this.#named = new Shelf(size ?? USUAL_NAMED);
    this.#mostNamed = size ?? MOST_NAMED;
    this.#generation = clock.generation;
  }

  /** Takes the time, and drops everything if the client has changed the schema. Call before sending. */
  refresh(time: number): void {
    this.#time = time;
    if (this.#generation === this.clock.generation) return;
    this.#generation = this.clock.generation;
    this.clear(false);
  }

  /** Puts away what is cached for the present settings, and takes out what is for these. */
  enter(scope: string): void {
    this.#scope = scope;
    this.#named.enter(scope);
    this.#unnamed.enter(scope);
  }

  /** The statement for `key`, which is new if none is cached. It may be unnamed despite `prepare`. */
  get(sql: SqlText, key: string, prepare: boolean): Statement {
    const statement = (prepare ? this.#named : this.#unnamed).current.get(key);
    if (statement && statement.expiresAt > this.#time) {
      statement.wasUsed = true;
      return statement;
    }
    if (statement) this.evict(statement);
    return prepare ? this.#addNamed(sql, key) : this.#add(this.#unnamed, sql, key, undefined);
  }

  /** Whether the session has been given this text before, in any scope. */
  hasSeen(sql: SqlText): boolean {
    return this.#histories.has(sql);
  }

  /** A name that no other statement has. */
  newName(): EncodedName {
    return encodeName(this.#prefix + (this.#names++).toString(36));
  }

  /** Drops a statement, if it is still cached. `gone` says that the server no longer has it. */
  evict(statement: Statement, gone = false): void {
    if (statement.evicted) return;
    statement.evicted = true;
    (statement.name ? this.#named : this.#unnamed).delete(statement);
    this.#freeSlots.push(statement.slot);
    if (statement.name && statement.state !== 'absent' && !gone) this.unclosed.push(statement);
  }

  /** Drops what is cached for `key` in the present scope. */
  forget(key: string): void {
    for (const { current } of [this.#named, this.#unnamed]) {
      const statement = current.get(key);
      if (statement) this.evict(statement);
    }
  }

  /** Drops every statement. */
  clear(gone: boolean): void {
    for (const statement of [...this.#named.all, ...this.#unnamed.all]) this.evict(statement, gone);
    if (gone) this.unclosed.length = 0;
  }

  #addNamed(sql: SqlText, key: string): Statement {
    const named = this.#named;
    if (this.#time >= this.#windowEnd) {
      this.#windowEnd = this.#time + LIFETIME_MS;
      this.#allowance = named.capacity + MOST_TURNOVER;
    }
    // Only a text that comes back earns more room, so texts that run once cost the server little.
    if (named.all.size >= named.capacity && named.capacity < this.#mostNamed && this.hasSeen(sql)) {
      named.capacity++;
      this.#allowance++;
    }
    const weight = weightOf(sql);
    const fits = named.capacity > 0 && weight <= MOST_TOKENS / 2 && !this.#isStuck(weight);
    if (!fits || this.#allowance === 0) return this.get(sql, key, false);
    this.#allowance--;
    return this.#add(named, sql, key, this.newName());
  }

  /** Before libpq 17 nothing can be closed inside a transaction, and the bounds must still hold. */
  #isStuck(weight: number): boolean {
    const { unclosed } = this;
    if (unclosed.length === 0) return false;
    const named = this.#named;
    const held = unclosed.reduce((sum, statement) => sum + statement.weight, named.weight);
    return named.all.size + unclosed.length > named.capacity || held + weight > MOST_TOKENS;
  }

  #add(shelf: Shelf, sql: SqlText, key: string, name: EncodedName | undefined): Statement {
    while (shelf.isTooFullFor(weightOf(sql))) this.evict(shelf.leastUseful());
    const history = sql.plansByValue ? (this.#histories.get(sql) ?? new PlanHistory()) : ONE_PLAN;
    this.#histories.set(sql, history);
    const slot = this.#freeSlots.pop() ?? this.#slots++;
    const expiresAt = this.#time + LIFETIME_MS;
    const statement = new Statement(sql, key, this.#scope, slot, name, expiresAt, history);
    shelf.add(statement);
    return statement;
  }
}
