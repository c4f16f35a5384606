import { randomBytes } from 'node:crypto';
import { builtinByOid, type PgType } from '../../types/pg-type';
import type { Shape } from '../results/shape';
import { type EncodedName, encodeName } from './commands';

/** What one session knows of one statement. */
export class Statement {
  /** For a named statement, how far the server has it. */
  state: 'absent' | 'parsing' | 'prepared' = 'absent';
  /** The columns of its latest result, in the order of the wire. */
  shape: Shape | undefined;
  parameterTypes: readonly number[] | undefined;
  /** The same as types, if all are built in and so can never change. */
  builtinTypes: readonly PgType[] | undefined;
  /** The plan that the addon has in the slot: undefined for none, null if the slot is not set up. */
  plan: readonly number[] | undefined | null = null;
  usedAt = 0;
  evicted = false;

  constructor(
    readonly key: string,
    /** Where the addon keeps the statement's fields and plan. */
    readonly slot: number,
    /** Undefined if it is parsed anew each time. */
    readonly name: EncodedName | undefined,
  ) {}

  setParameterTypes(oids: readonly number[]): void {
    const types = oids.map(builtinByOid);
    this.parameterTypes = oids;
    this.builtinTypes = types.includes(undefined) ? undefined : (types as PgType[]);
  }
}

/** Unnamed statements cost the server nothing, but knowing their shapes saves work here. */
const MOST_UNNAMED = 256;

/** A session's statements, bounded by dropping the least recently used. */
export class StatementCache {
  /** The names of dropped statements that the server still has. */
  readonly unclosed: string[] = [];
  readonly #named = new Map<string, Statement>();
  readonly #unnamed = new Map<string, Statement>();
  readonly #freeSlots: number[] = [];
  /** Behind a pooler, clients share a backend. Unique names keep them off each other's statements. */
  readonly #prefix = `pqlane_${randomBytes(8).toString('base64url')}_`;
  #slots = 0;
  #names = 0;
  #clock = 0;

  constructor(private readonly capacity: number) {}

  /** The statement for `key`, which is new if none is cached. It may be unnamed despite `prepare`. */
  get(key: string, prepare: boolean): Statement {
    const statement = (prepare ? this.#named.get(key) : undefined) ?? this.#miss(key, prepare);
    statement.usedAt = ++this.#clock;
    return statement;
  }

  /** A name that no other statement has. */
  newName(): EncodedName {
    return encodeName(this.#prefix + (this.#names++).toString(36));
  }

  /** Drops a statement, if it is still cached. `gone` says that the server no longer has it. */
  evict(statement: Statement, gone = false): void {
    if (statement.evicted) return;
    statement.evicted = true;
    (statement.name ? this.#named : this.#unnamed).delete(statement.key);
    this.#freeSlots.push(statement.slot);
    if (statement.name && statement.state !== 'absent' && !gone) {
      this.unclosed.push(statement.name.text);
    }
  }

  /** Drops every statement. */
  clear(gone: boolean): void {
    for (const statement of [...this.#named.values(), ...this.#unnamed.values()]) {
      this.evict(statement, gone);
    }
    if (gone) this.unclosed.length = 0;
  }

  #miss(key: string, prepare: boolean): Statement {
    // Before libpq 17 nothing can be closed inside a transaction, and the bound must still hold.
    const stuck = this.unclosed.length > 0 && this.#named.size >= this.capacity;
    if (prepare && this.capacity > 0 && !stuck) {
      return this.#add(this.#named, this.capacity, key, this.newName());
    }
    return this.#unnamed.get(key) ?? this.#add(this.#unnamed, MOST_UNNAMED, key, undefined);
  }

  #add(
    statements: Map<string, Statement>,
    capacity: number,
    key: string,
    name: EncodedName | undefined,
  ): Statement {
    if (statements.size >= capacity) {
      let oldest: Statement | undefined;
      for (const each of statements.values()) {
        if (!oldest || each.usedAt < oldest.usedAt) oldest = each;
      }
      if (oldest) this.evict(oldest);
    }
    const statement = new Statement(key, this.#freeSlots.pop() ?? this.#slots++, name);
    statements.set(key, statement);
    return statement;
  }
}
