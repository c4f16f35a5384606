import type { ResultBuilder } from '../../session/results/result';
import type { Field, Shape } from '../../session/results/shape';
import { builtinOids } from '../../types/builtin-types';
import type { BuiltinName } from '../../types/pg-type';
import type {
  CustomTypesConfig,
  FieldDef,
  QueryResult,
  QueryResultRow,
  TypeParser,
  Untyped,
} from '../declarations';
import { TypeOverrides } from './parsers';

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

/** A shape's columns as pg describes them. The caller may change them. */
export function fieldsOf(shape: Shape): FieldDef[] {
  return shape.fields.map(describe);
}

/** What a statement gave. As in pg, `command` and `oid` can be null despite their types. */
export class Result<R extends QueryResultRow = Untyped> implements QueryResult<R> {
  command: string = null as never;
  rowCount: number | null = null;
  oid: number = null as never;
  rows: R[] = [];
  fields: FieldDef[] = [];
  // These exist only on a result that a submittable, such as pg-cursor, fills in by itself.
  /** @internal */
  declare _types?: CustomTypesConfig;
  /** @internal */
  declare _parsers?: TypeParser[];
  /** @internal A row of NULLs. Rows start as copies of it, so that `__proto__` is a column like any. */
  declare _emptyRow?: QueryResultRow;
  /** @internal */
  declare rowAsArray?: boolean;

  /** The arguments say how rows are parsed. As in @types/pg, the methods that do so are not declared. */
  constructor(rowMode?: string, types?: CustomTypesConfig) {
    if (rowMode === 'array') this.rowAsArray = true;
    if (types) this._types = types;
  }

  /** @internal Sets the columns, and chooses their parsers. */
  addFields(fields: FieldDef[]): void {
    const types = this._types ?? new TypeOverrides();
    this.fields = fields;
    this._parsers = fields.map(({ dataTypeID, format }) =>
      types.getTypeParser(dataTypeID, format === 'binary' ? format : 'text'),
    );
    this._emptyRow = Object.fromEntries(fields.map(({ name }) => [name, null]));
  }

  /** @internal Makes a row from the text of each column. It is not added. */
  parseRow(texts: readonly (string | null)[]): R {
    if (!this._parsers) this.addFields(this.fields);
    const parsers = this._parsers as TypeParser[];
    const row: Untyped = this.rowAsArray ? [] : { ...this._emptyRow };
    for (let index = 0; index < texts.length; index++) {
      const text = texts[index];
      const key = this.rowAsArray ? index : this.fields[index].name;
      row[key] = text === null ? null : parsers[index](text);
    }
    return row;
  }

  /** @internal */
  addRow(row: R): void {
    this.rows.push(row);
  }

  /** @internal Sets `command`, `rowCount` and `oid` from a statement's tag, such as `INSERT 0 2`. */
  addCommandComplete(message: { text?: string; command?: string }): void {
    const [command, ...words] = (message.text ?? message.command ?? '').split(' ');
    const count = Number(words.at(-1));
    complete(this, command, Number.isInteger(count) ? count : -1);
  }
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
