// Encodes a statement's parameters, first asking the server for whatever that depends on.
import { ConversionError } from '../../errors';
import { adviseOnParameter } from '../../sql/advice';
import type { SqlText } from '../../sql/sql-text';
import type { BoundParams } from '../../types/params';
import { hasFields, type PgType } from '../../types/pg-type';
import type { WireValue } from '../../types/wire';
import type { Statement } from '../statements/cache';
import { canDescribe, Describe, ListParameters } from './describe';
import type { JobContext } from './job';

const NONE: readonly never[] = [];

/** What decides how a statement is parsed. */
export interface BindOptions {
  /** Whether to use a prepared statement, where the kind of statement allows. */
  readonly prepare: boolean;
  /** Whether to spend a round trip, if need be, to know the columns before the first row. */
  readonly describeFirst?: boolean;
}

/** Parameters that are ready to send. */
export interface Binding {
  /** Identifies the statement in the cache. NULLs do not change it. */
  readonly key: string;
  readonly values: readonly WireValue[];
  /** The types to parse with, with 0 where the server infers. */
  readonly declared: readonly number[];
  /** The types that the values were encoded for, if that mattered. */
  readonly inferred: readonly number[] | undefined;
}

/** The server plans no other kinds, and their results can change shape with no warning. */
export function shouldPrepare({ kind }: SqlText, { prepare }: BindOptions): boolean {
  return prepare && (kind === 'read' || kind === 'write');
}

/** The steps of binding. Each `yield` is a wait for the server, which a warm session never needs. */
type Steps<T> = Generator<Promise<unknown>, T, void>;

function encode(
  sql: SqlText,
  params: BoundParams,
  types: readonly PgType[],
  context: JobContext,
): readonly WireValue[] {
  try {
    return params.encode(types, context.config.mappings);
  } catch (error) {
    adviseOnParameter(error, sql.text);
    throw error;
  }
}

function* declaredOids(
  declared: readonly (number | string)[],
  context: JobContext,
): Steps<number[]> {
  const oidOf = (type: number | string): number | undefined =>
    typeof type === 'number' ? type : context.catalog.oidOf(type);
  const unknown = declared.filter((type): type is string => oidOf(type) === undefined);
  if (unknown.length > 0) yield context.loadTypes([], unknown);
  return declared.map((type, index) => {
    const oid = oidOf(type);
    if (oid !== undefined) return oid;
    throw new ConversionError('the type does not exist', { parameter: index + 1, type: `${type}` });
  });
}

function* describe(
  sql: SqlText,
  declared: readonly number[],
  statement: Statement,
  context: JobContext,
): Steps<void> {
  const job = canDescribe(sql.parameters)
    ? new Describe(sql, declared, statement)
    : new ListParameters(sql, declared);
  yield context.runFirst(job);
  if (!statement.parameterTypes) statement.setParameterTypes(job.conclude().parameterTypes);
}

function* bindTyped(
  sql: SqlText,
  params: BoundParams,
  options: BindOptions,
  context: JobContext,
): Steps<Binding> {
  const { catalog, config, statements } = context;
  const declared = params.declared ? yield* declaredOids(params.declared, context) : NONE;
  const key = params.declared ? typedKey(sql, declared) : sql.text;
  if (!params.needsTypes && !options.describeFirst) {
    return { key, values: params.encode(NONE, config.mappings), declared, inferred: undefined };
  }

  const statement = statements.get(key, shouldPrepare(sql, options));
  const known = statement.parameterTypes && (statement.shape || !options.describeFirst);
  if (!known) yield* describe(sql, declared, statement, context);
  const inferred = params.needsTypes ? statement.parameterTypes : undefined;
  const columns = options.describeFirst ? statement.shape?.oids : undefined;
  const wanted = columns ? [...(inferred ?? NONE), ...columns] : (inferred ?? NONE);
  let types = catalog.all(wanted);
  // Another client may have altered a composite. A new statement, or a long result, asks again.
  const doubted = (!known || options.describeFirst) && types?.some(hasFields);
  if (types && !doubted) {
    try {
      return { key, values: encode(sql, params, types, context), declared, inferred };
    } catch (error) {
      if (!types.some(hasFields)) throw error;
    }
  }
  yield context.loadTypes(wanted);
  types = catalog.all(wanted);
  if (types) return { key, values: encode(sql, params, types, context), declared, inferred };

  // A type has been dropped since the statement was described.
  statements.evict(statement);
  if (!known) throw new ConversionError('a type that the statement uses no longer exists');
  return yield* bindTyped(sql, params, options, context);
}

const typedKeys = new WeakMap<SqlText, { declared: readonly number[]; key: string }>();

/** Remembered, because hashing a new string of the whole text at each call is slow. */
function typedKey(sql: SqlText, declared: readonly number[]): string {
  const last = typedKeys.get(sql);
  if (
    last?.declared.length === declared.length &&
    last.declared.every((oid, i) => oid === declared[i])
  ) {
    return last.key;
  }
  const key = `${declared}\0${sql.text}`;
  typedKeys.set(sql, { declared, key });
  return key;
}

/** A blocking session has done each step by the time that it returns, so nothing is awaited. */
export type BindContext = JobContext & { readonly isBlocking?: boolean };

function drive<T>(steps: Steps<T>, context: BindContext): T | Promise<T> {
  let step = steps.next();
  while (context.isBlocking && !step.done) step = steps.next();
  return step.done ? step.value : step.value.then(() => drive(steps, context));
}

/** Gives a promise only if the server must be asked. Throws ConversionError for a bad value. */
export function bind(
  sql: SqlText,
  params: BoundParams,
  options: BindOptions,
  context: BindContext,
): Binding | Promise<Binding> {
  // The usual cases, which need none of the steps.
  if (!params.declared && !options.describeFirst) {
    const key = sql.text;
    const statement = params.needsTypes
      ? context.statements.get(key, shouldPrepare(sql, options))
      : undefined;
    const types = statement ? statement.builtinTypes : NONE;
    if (types) {
      const values = encode(sql, params, types, context);
      return { key, values, declared: NONE, inferred: statement?.parameterTypes };
    }
  }
  return drive(bindTyped(sql, params, options, context), context);
}
