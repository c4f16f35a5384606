import { builtinOids, builtinRanges } from './builtin-types';

/** The name of a built-in type that is no array. */
export type BuiltinName = keyof typeof builtinOids;

/** One field of a composite type. */
export interface Attribute {
  readonly name: string;
  readonly type: PgType;
}

/** How a type is made. A multirange's element is its range type; a domain's is its base. */
export type Structure =
  | { readonly kind: 'base' | 'enum' }
  | { readonly kind: 'array' | 'domain' | 'range' | 'multirange'; readonly element: PgType }
  | { readonly kind: 'composite'; readonly attributes: readonly Attribute[] };

/** A PostgreSQL type. */
export type PgType = Structure & {
  readonly oid: number;
  readonly name: string;
  readonly schema: string;
  /** What separates values of this type in an array's text. */
  readonly delimiter: string;
};

const SYSTEM_SCHEMA = 'pg_catalog';
const byOid = new Map<number, PgType>();

function define(name: BuiltinName, structure: Structure): PgType {
  const [oid, arrayOid] = builtinOids[name];
  const common = { schema: SYSTEM_SCHEMA, delimiter: name === 'box' ? ';' : ',' };
  const element: PgType = { ...structure, ...common, oid, name };
  byOid.set(oid, element);
  if (arrayOid !== 0) {
    byOid.set(arrayOid, { kind: 'array', element, ...common, oid: arrayOid, name: `_${name}` });
  }
  return element;
}

for (const name of Object.keys(builtinOids)) define(name as BuiltinName, { kind: 'base' });
for (const [range, element, multirange] of builtinRanges) {
  const rangeType = define(range, { kind: 'range', element: builtin(element) });
  define(multirange, { kind: 'multirange', element: rangeType });
}

/** The built-in type of this name. */
export function builtin(name: BuiltinName): PgType {
  return byOid.get(builtinOids[name][0]) as PgType;
}

/** The built-in type with this OID, if there is one. */
export function builtinByOid(oid: number): PgType | undefined {
  return byOid.get(oid);
}

/** The built-in array, range or multirange of the type with this OID, if there is one. */
export function builtinContainer(kind: PgType['kind'], elementOid: number): PgType | undefined {
  return [...byOid.values()].find(
    (type) => type.kind === kind && 'element' in type && type.element.oid === elementOid,
  );
}

/** The type's name if it is built in. A user's type may share a name, but never gets it here. */
export function builtinName(type: PgType): BuiltinName | undefined {
  return type.kind !== 'array' && byOid.has(type.oid) ? (type.name as BuiltinName) : undefined;
}

/** A type of which nothing is known but its OID. Its values are text. */
export function opaqueType(oid: number): PgType {
  return { kind: 'base', oid, name: `type ${oid}`, schema: '', delimiter: ',' };
}

/** The type itself, or for a domain the type underneath. */
export function baseOf(type: PgType): PgType {
  return type.kind === 'domain' ? baseOf(type.element) : type;
}

/** Whether a type, or the base of a domain, is json or jsonb. */
export function isJson(type: PgType): boolean {
  const name = builtinName(baseOf(type));
  return name === 'json' || name === 'jsonb';
}

/** Whether the type is or holds a composite, the one kind that can change and keep its OID. */
export function hasFields(type: PgType): boolean {
  return type.kind === 'composite' || ('element' in type && hasFields(type.element));
}

/** Whether `name`, with or without a schema, names this type. */
export function isNamed(type: PgType, name: string): boolean {
  return name === type.name || name === `${type.schema}.${type.name}`;
}

/** The type's name as people write it: `int4[]`. */
export function displayName(type: PgType): string {
  return type.kind === 'array' ? `${type.element.name}[]` : type.name;
}
