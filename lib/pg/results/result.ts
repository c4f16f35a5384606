import type { ResultBuilder } from '../../session/results/result';
import type { Field, Shape } from '../../session/results/shape';
import { builtinOids } from '../../types/builtin-types';
import type { BuiltinName } from '../../types/pg-type';
import type { FieldDef, QueryResult, QueryResultRow, Untyped } from '../declarations';

const FIXED_SIZES: Record<number, string> = {
  1: 'bool char',
  2: 'int2',
  4: `int4 oid xid cid float4 date void regproc regprocedure regoper regoperator regclass
    regcollation regtype regrole regnamespace regconfig regdictionary`,
  6: 'tid macaddr',
  8: 'int8 xid8 float8 money time timestamp timestamptz macaddr8 pg_lsn',
  12: 'timetz',
  16: 'uuid interval point',
  24: 'line circle',
  32: 'lseg box',
  64: 'name',
};

const sizes = new Map<number, number>(
  Object.entries(FIXED_SIZES).flatMap(([size, names]) =>
    names.split(/\s+/).map((name) => [builtinOids[name as BuiltinName][0], Number(size)] as const),
  ),
);

function describe({ name, tableOid, columnNumber, typeOid, typeModifier }: Field): FieldDef {
  return {
    name,
    tableID: tableOid,
    columnID: columnNumber,
    dataTypeID: typeOid,
    dataTypeSize: sizes.get(typeOid) ?? -1,
    dataTypeModifier: typeModifier,
    format: 'text',
  };
}

const described = new WeakMap<Shape, FieldDef[]>();

/** A shape's columns as pg describes them. The caller may change them. */
export function fieldsOf(shape: Shape): FieldDef[] {
  let fields = described.get(shape);
  if (!fields) {
    fields = shape.fields.map(describe);
    described.set(shape, fields);
  }
  return fields.map((field) => ({ ...field }));
}

/** What a statement gave. As in pg, `command` and `oid` can be null despite their types. */
export class Result<R extends QueryResultRow = Untyped> implements QueryResult<R> {
  command: string = null as never;
  rowCount: number | null = null;
  oid: number = null as never;
  rows: R[] = [];
  fields: FieldDef[] = [];
}

/** Fills in what a statement's tag says. `count` is -1 if it has none. */
export function complete(result: Result, command: string, count: number): Result {
  if (command === '') return result;
  const space = command.indexOf(' ');
  result.command = space < 0 ? command : command.slice(0, space);
  if (count >= 0) result.rowCount = count;
  if (command === 'INSERT') result.oid = 0;
  return result;
}

/** A finished statement as pg reports it. */
export function toResult({ command, tagCount, rows, shape }: ResultBuilder): Result {
  const result = new Result();
  result.rows = rows;
  result.fields = fieldsOf(shape);
  return complete(result, command, tagCount);
}
