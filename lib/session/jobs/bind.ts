// Encodes a statement's parameters, first asking the server for whatever that depends on.
import { ConversionError } from '../../errors';
import { adviseOnParameter } from '../../sql/advice';
import type { SqlText } from '../../sql/classifier';
import type { Interrupt } from '../../support/interrupt';
import type { BoundParams } from '../../types/params';
import { builtinByOid, hasFields, type PgType } from '../../types/pg-type';
import { type WireValue, Written } from '../../types/wire';
import type { Shape } from '../results/shape';
import type { Statement } from '../statements/cache';
import { keeps, Narrowing, writesDays } from '../statements/narrowing';
import {
  isCurrent,
  mayPipeline,
  mayPrepare,
  mayRemember,
  mayReuse,
  type Placement,
} from '../statements/policy';
import { canDescribe, Describe, type Described, ListParameters } from './describe';
import { type JobContext, Role } from './job';

const NONE: readonly never[] = [];
/** The key of the entry that one-off texts share. Those with the same columns then share a shape. */
const ONE_OFF = '\0';

/** What decides how a statement is parsed. */
export interface BindOptions {
  /** Whether to use a prepared statement, where the policy allows. Undefined leaves it to the client. */
  readonly prepare: boolean | undefined;
  /** Whether to spend a round trip, if need be, to know the columns before the first row. */
  readonly describeFirst?: boolean;
  /** Whether the text may well never run again. If it is not prepared, it gets no entry of its own. */
  readonly isOneOff?: boolean;
}

/** A call that is to be bound. */
export interface BindRequest {
  readonly sql: SqlText;
  readonly params: BoundParams;
  readonly options: BindOptions;
  readonly role?: Role;
  /** From `nextCall`. */
  readonly call: number;
  readonly interrupt: Interrupt | undefined;
}

/** Parameters that are ready to send. */
export interface Binding {
  /** What runs them. If it is named and prepared, the policy has allowed that. */
  readonly statement: Statement;
  readonly values: readonly WireValue[];
  /** The types that the caller chose, with 0 for the rest. */
  readonly declared: readonly number[];
  /** The types to parse with, with 0 where the server infers. */
  readonly types: readonly number[];
  /** Whether any of those was remembered from an earlier run, and so may be out of date. */
  readonly isRemembered: boolean;
  /** The columns, if the server has only just described them. */
  readonly shape: Shape | undefined;
}

let calls = 0;

/** Numbers the calls, so that one description can serve all that were made before it. */
export function nextCall(): number {
  return ++calls;
}

/** The steps of binding. Each `yield` is a wait for the server, which a warm session never needs. */
type Steps<T> = Generator<Promise<unknown>, T, void>;

/** What the steps share. */
interface Lookup {
  /** Identifies the statement in the cache. NULLs do not change it. */
  readonly key: string;
  readonly declared: readonly number[];
}

function choose(
  request: BindRequest,
  key: string,
  placement: Placement,
  context: JobContext,
): Statement {
  const { sql, options } = request;
  const named = mayRemember(options.prepare, context) && mayPrepare(sql, placement, context);
  const statement = context.statements.get(sql, key, named);
  return isCurrent(statement, context) ? statement : context.statements.get(sql, key, false);
}

/** The types that the text's casts give, if they cover each value that needs one. */
function castTypes({ sql, params }: BindRequest): PgType[] | undefined {
  const { casts } = sql;
  if (!casts || params.declared) return undefined;
  const covered = casts.every((cast, index) => cast > 0 || !params.needsTypeAt(index));
  return covered ? (casts.map(builtinByOid) as PgType[]) : undefined;
}

function isFresh(statement: Statement, { call }: BindRequest, context: JobContext): boolean {
  return statement.describedAfter >= call && mayPipeline(context) && isCurrent(statement, context);
}

function encode(
  { sql, params }: BindRequest,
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

function hasDays({ params, sql }: BindRequest, types: readonly PgType[]): boolean {
  return types.some((type, i) => params.needsTypeAt(i) && !sql.casts?.[i] && writesDays(type));
}

/** Encodes for remembered types. Undefined if those refuse a value, or could write it wrongly. */
function encodeRemembered(
  request: BindRequest,
  types: readonly PgType[],
  statement: Statement,
  context: JobContext,
): readonly WireValue[] | undefined {
  if (statement.mayWriteDays && hasDays(request, types)) return undefined;
  try {
    return request.params.encode(types, context.config.mappings);
  } catch {
    // The error is the caller's only if the types of now give it too.
    return undefined;
  }
}

/** Runs unnamed, and has the server infer each type anew unless the value was written for it. */
function reparsed(
  { sql, params }: BindRequest,
  { key, declared }: Lookup,
  { parameterTypes = NONE, narrowings = NONE }: Statement,
  given: readonly WireValue[],
  context: JobContext,
): Binding {
  const statement = context.statements.get(sql, key, false);
  const values = [...given];
  const types = values.map((value, index) => {
    if (declared[index] || !params.needsTypeAt(index)) return declared[index] ?? 0;
    const narrowing = narrowings[index];
    if (narrowing !== Narrowing.Unknown && keeps(narrowing, value, context.settings.isUtc)) {
      return parameterTypes[index];
    }
    if (value instanceof Written) values[index] = value.text();
    return 0;
  });
  return { statement, values, declared, types, isRemembered: true, shape: undefined };
}

/** Binds without asking the server, if that can be done. */
function bindAtOnce(
  request: BindRequest,
  lookup: Lookup,
  placement: Placement,
  context: JobContext,
): Binding | undefined {
  const { sql, params, options } = request;
  const { key, declared } = lookup;
  let statement = choose(request, key, placement, context);
  const { parameterTypes } = statement;
  const remembered =
    params.needsTypes &&
    parameterTypes &&
    mayRemember(options.prepare, context) &&
    isCurrent(statement, context)
      ? (statement.builtinTypes ?? context.catalog.all(parameterTypes))
      : undefined;

  let values: readonly WireValue[] | undefined;
  if (remembered) {
    values = encodeRemembered(request, remembered, statement, context);
  } else {
    const types = params.needsTypes ? castTypes(request) : NONE;
    values = types && encode(request, types, context);
  }
  if (!values) return undefined;

  const reuses =
    statement.state === 'prepared' && mayReuse(statement, params, values, placement, context);
  if (remembered && !reuses) return reparsed(request, lookup, statement, values, context);
  if (statement.state === 'prepared' && !reuses)
    statement = context.statements.get(sql, key, false);
  return { statement, values, declared, types: declared, isRemembered: false, shape: undefined };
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
  { sql, interrupt }: BindRequest,
  declared: readonly number[],
  statement: Statement,
  context: JobContext,
): Steps<Described> {
  const job = canDescribe(sql.parameters)
    ? new Describe(sql, declared, statement)
    : new ListParameters(sql, declared);
  job.interrupt = interrupt;
  const asked = calls;
  yield context.runFirst(job);
  const described = job.conclude();
  statement.setParameterTypes(described.parameterTypes, declared);
  statement.describedAfter = asked;
  statement.parsedAt = context.settings.calls;
  return described;
}

/** Binds with the types that the server infers now. */
function* bindAfresh(
  request: BindRequest,
  { key, declared }: Lookup,
  given: Statement,
  wantsColumns: boolean,
  context: JobContext,
): Steps<Binding> {
  const { sql, params } = request;
  const { catalog, statements } = context;
  const isNew = given.state === 'absent' && !given.evicted;
  const statement = isNew ? given : statements.get(sql, key, false);
  const known = !wantsColumns && isFresh(statement, request, context);
  const shape = known ? undefined : (yield* describe(request, declared, statement, context)).shape;

  const inferred = params.needsTypes ? (statement.parameterTypes ?? NONE) : NONE;
  const wanted = wantsColumns ? [...inferred, ...(shape?.oids ?? NONE)] : inferred;
  let found = catalog.all(wanted);
  // Another client may have altered a composite type.
  if (!found || (!known && found.some(hasFields))) {
    yield context.loadTypes(wanted);
    found = catalog.all(wanted);
  }
  if (!found) throw new ConversionError('a type that the statement uses no longer exists');
  const values = encode(request, found, context);
  const types = params.needsTypes ? inferred : declared;
  return { statement, values, declared, types, isRemembered: false, shape };
}

/** Only binary dates can be read under another DateStyle, and those need the columns to be known. */
function needsBinary({ sql, params, role }: BindRequest, context: JobContext): boolean {
  // The driver's own jobs go ahead of all others, so they cannot wait for a description.
  if (context.settings.isIso || context.config.imitatesPg || role === Role.Internal) return false;
  return params.needsTypes || context.statements.hasSeen(sql);
}

function* bindInSteps(
  request: BindRequest,
  placement: Placement,
  context: JobContext,
): Steps<Binding> {
  const { sql, params, options } = request;
  const wantsColumns = options.describeFirst === true || needsBinary(request, context);
  const declared = params.declared ? yield* declaredOids(params.declared, context) : NONE;
  const lookup = { key: params.declared ? typedKey(sql, declared) : sql.text, declared };
  const binding = bindAtOnce(request, lookup, placement, context);
  const statement = binding?.statement ?? choose(request, lookup.key, placement, context);
  if (binding) {
    const columns =
      statement.state === 'prepared' && context.catalog.all(statement.shape?.oids ?? [0]);
    if (!wantsColumns || (columns && !columns.some(hasFields))) return binding;
  }
  return yield* bindAfresh(request, lookup, statement, wantsColumns, context);
}

const typedKeys = new WeakMap<SqlText, Lookup>();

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
  request: BindRequest,
  placement: Placement,
  context: BindContext,
): Binding | Promise<Binding> {
  const { sql, params, options } = request;
  // The usual case, which needs none of the steps.
  if (!params.declared && !options.describeFirst && context.settings.isIso) {
    const isShared = options.isOneOff && options.prepare === false && !params.needsTypes;
    const key = isShared ? ONE_OFF : sql.text;
    const binding = bindAtOnce(request, { key, declared: NONE }, placement, context);
    if (binding) return binding;
  }
  return drive(bindInSteps(request, placement, context), context);
}
