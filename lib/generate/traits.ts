// The trait and the TypeScript type for each PostgreSQL type, as source code.
import type { MappingOptions, Mappings } from '../types/mappings';
import {
  type BuiltinName,
  baseOf,
  builtinByOid,
  builtinName,
  displayName,
  type PgType,
} from '../types/pg-type';
import { type Annotation, IDENTIFIER } from './annotations';
import type { DatabaseTypes } from './database-types';
import { UNKNOWN, type Value } from './nullability/value';
import { Mistake } from './problem';
import type { Member } from './signature';
import { type Imports, property, quoted } from './syntax';

/** How one value is converted, and what the compiler is told that it is. */
export interface Code {
  readonly trait: string;
  readonly type: string;
}

/** What decides the code for a type. */
export interface Dialect {
  readonly choices: MappingOptions;
  /** For its keys and its custom types. */
  readonly mappings: Mappings;
  readonly types: DatabaseTypes;
}

/** A member of `t` and a type. The type is one of pqlane's own if `true` follows. */
type Scalar = readonly [trait: string, type: string, isImported?: true];

function scalarsFor(choices: MappingOptions): Partial<Record<BuiltinName, Scalar>> {
  const moment = (name: string, temporal: string): Scalar =>
    (
      ({
        date: [name, 'Date'],
        string: [`${name}.string()`, 'string'],
        temporal: [`${name}.temporal()`, temporal, true],
      }) as const
    )[choices.timestamp ?? 'date'];
  const json = (name: string): Scalar =>
    choices.json === 'string' ? [`${name}.string()`, 'string'] : [`${name}()`, 'unknown'];
  const { int8 = 'bigint' } = choices;
  return {
    bool: ['bool', 'boolean'],
    int2: ['int2', 'number'],
    int4: ['int4', 'number'],
    int8: [int8 === 'bigint' ? 'int8' : `int8.${int8}()`, int8],
    oid: ['oid', 'number'],
    float4: ['float4', 'number'],
    float8: ['float8', 'number'],
    numeric: choices.numeric === 'number' ? ['numeric.number()', 'number'] : ['numeric', 'string'],
    text: ['text', 'string'],
    varchar: ['varchar', 'string'],
    uuid: ['uuid', 'string'],
    bytea: ['bytea', 'Buffer'],
    json: json('json'),
    jsonb: json('jsonb'),
    date: choices.date === 'date' ? ['date.date()', 'Date'] : ['date', 'string'],
    time: ['time', 'string'],
    timetz: ['timetz', 'string'],
    timestamp: moment('timestamp', 'TemporalDateTime'),
    timestamptz: moment('timestamptz', 'TemporalInstant'),
    interval:
      choices.interval === 'string'
        ? ['interval.string()', 'string']
        : ['interval', 'Interval', true],
    point: ['point', 'Point', true],
    line: ['line', 'Line', true],
    lseg: ['lseg', 'LineSegment', true],
    box: ['box', 'Box', true],
    path: ['path', 'Path', true],
    polygon: ['polygon', 'Polygon', true],
    circle: ['circle', 'Circle', true],
  };
}

/** The globals that generated types refer to, which no import may hide. */
export const GLOBAL_TYPES = ['Buffer', 'Date', 'Record'];

const FIRST_NAME = new RegExp(`^${IDENTIFIER}`, 'u');
const NO_FIELDS = 'Record<string, never>';

function nullableUnless(notNull: boolean, { trait, type }: Code): Code {
  if (notNull) return { trait, type };
  return { trait: `${trait}.nullable()`, type: type === 'unknown' ? type : `${type} | null` };
}

/** The type of an object with these properties, which `layOut` puts between braces. */
export function objectType(properties: string[], layOut: (items: string[]) => string): string {
  return properties.length > 0 ? layOut(properties) : NO_FIELDS;
}

/** The type under all arrays and domains. */
function leafOf(type: PgType): PgType {
  return type.kind === 'array' || type.kind === 'domain' ? leafOf(type.element) : type;
}

/** Writes the code for the members of one module, and records what that has to import. */
export class TraitWriter {
  readonly #scalars: Partial<Record<BuiltinName, Scalar>>;
  #outputOf: string | undefined;

  constructor(
    private readonly dialect: Dialect,
    private readonly imports: Imports,
  ) {
    this.#scalars = scalarsFor(dialect.choices);
  }

  /** The local name of `t`. */
  get t(): string {
    return this.imports.value('t');
  }

  /** The declarations that the code so far relies on. */
  get helpers(): string[] {
    if (!this.#outputOf) return [];
    const schema = this.imports.type('StandardSchema');
    return [`type ${this.#outputOf}<S> = S extends ${schema}<infer T> ? T : never;\n`];
  }

  /** The code for a column. Throws Mistake, at `index` if no annotation is to blame. */
  column(member: Member, index: number): Code {
    const { trait, type } = this.#member(member, index);
    return { trait: member.column ? `${trait}.column(${quoted(member.column)})` : trait, type };
  }

  /** As `column`, for a parameter. */
  parameter(member: Member, index: number): Code {
    const { type, value, override, countsRows } = member;
    if (countsRows && !override && builtinName(type) === 'int8') {
      return nullableUnless(value.notNull, { trait: `${this.t}.int8.number()`, type: 'number' });
    }
    const code = this.#member(member, index);
    const isPlain = override?.tag !== 'trait' && this.#declaresItself(type);
    return isPlain ? code : { ...code, trait: `${code.trait}.inferred()` };
  }

  /** Whether the trait declares this very type, or none. Another would change what the SQL means. */
  #declaresItself(type: PgType): boolean {
    if (type.kind === 'enum') return this.dialect.types.labelsOf(type.oid).length > 0;
    if (type.kind === 'composite') return true;
    if (type.kind === 'array') return this.#declaresItself(type.element);
    if (!builtinByOid(type.oid)) return false;
    return type.kind !== 'base' || Object.hasOwn(this.#scalars, type.name);
  }

  #member({ type, value, override }: Member, index: number): Code {
    if (override?.tag === 'trait') {
      const trait = this.imports.value(override.code, override.module);
      const inferred = `${this.imports.type('Infer')}<typeof ${trait}>`;
      return nullableUnless(value.notNull, { trait, type: inferred });
    }
    const leaf = builtinName(leafOf(type));
    if (override && leaf !== 'json' && leaf !== 'jsonb') {
      const message = `@${override.tag} is for JSON, but "${override.target}" is ${displayName(type)}; use @trait`;
      throw new Mistake(message, override.index);
    }
    const document = override && this.#document(leaf as string, override);
    return nullableUnless(value.notNull, this.#code(type, value, index, document));
  }

  #document(name: string, { tag, code, module }: Annotation): Code {
    if (tag === 'schema') {
      const schema = this.imports.value(code, module);
      this.#outputOf ??= this.imports.reserve('OutputOf');
      return { trait: `${this.t}.${name}(${schema})`, type: `${this.#outputOf}<typeof ${schema}>` };
    }
    const type = module
      ? code.replace(FIRST_NAME, (first) => this.imports.type(first, module))
      : code;
    return { trait: `${this.t}.${name}<${type}>()`, type };
  }

  #code(type: PgType, value: Value, index: number, document?: Code): Code {
    const { t } = this;
    if (!document && this.dialect.mappings.customFor(type)) {
      return { trait: `${t}.unknown`, type: 'unknown' };
    }
    switch (type.kind) {
      case 'domain':
        return this.#code(type.element, value, index, document);
      case 'array':
        return this.#array(type.element, value, index, document);
      case 'range':
      case 'multirange': {
        const range = type.kind === 'range' ? type : type.element;
        const bound = this.#code('element' in range ? range.element : range, UNKNOWN, index);
        const suffix = type.kind === 'range' ? '' : '[]';
        return {
          trait: `${t}.${type.kind}(${bound.trait})`,
          type: `${this.imports.type('Range')}<${bound.type}>${suffix}`,
        };
      }
      case 'composite':
        return this.#composite(type, index);
      case 'enum': {
        const labels = this.dialect.types.labelsOf(type.oid).map(quoted);
        if (labels.length === 0) return { trait: `${t}.text`, type: 'string' };
        return { trait: `${t}.enum(${labels.join(', ')})`, type: labels.join(' | ') };
      }
      default:
        return document ?? this.#scalar(type);
    }
  }

  #scalar(type: PgType): Code {
    const name = builtinName(type);
    const [trait, written, isImported] = (name && this.#scalars[name]) ?? [];
    if (trait && written) {
      return {
        trait: `${this.t}.${trait}`,
        type: isImported ? this.imports.type(written) : written,
      };
    }
    if (!name && type.name === 'hstore') {
      return { trait: `${this.t}.hstore`, type: 'Record<string, string | null>' };
    }
    if (type.delimiter === ',') return { trait: `${this.t}.text`, type: 'string' };
    // An array of it is written with its own delimiter only if the trait names the type.
    const definition = `{ name: ${quoted(type.name)}, decode: (v) => v, encode: (v: string) => v }`;
    return { trait: `${this.t}.custom(${definition})`, type: 'string' };
  }

  #array(element: PgType, value: Value, index: number, document?: Code): Code {
    let item = this.#code(element, UNKNOWN, index, document);
    // A domain over an array is an element, which t.array would take for a further dimension.
    if (baseOf(element).kind === 'array')
      item = { ...item, trait: `${item.trait}.map((v) => v, (v) => v)` };
    let { trait, type } = nullableUnless(value.elementsNotNull, item);
    if (/[|&]|^(?:keyof|readonly|typeof) /.test(type)) type = `(${type})`;
    for (let level = 0; level < Math.max(value.dimensions, 1); level++) {
      trait = `${this.t}.array(${trait})`;
      type += '[]';
    }
    return { trait, type };
  }

  /** Any field may be NULL, even in a table's own row type. */
  #composite(type: PgType & { kind: 'composite' }, index: number): Code {
    const keys = type.attributes.map(({ name }) => this.dialect.mappings.keyOf(name));
    const again = keys.find((key, place) => keys.indexOf(key) !== place);
    if (again) throw new Mistake(`two fields of the type ${type.name} are named "${again}"`, index);
    const fields = type.attributes.map((field) =>
      nullableUnless(false, this.#code(field.type, UNKNOWN, index)),
    );
    const listed = (part: keyof Code): string[] =>
      fields.map((field, place) => `${property(keys[place])}: ${field[part]}`);
    return {
      trait: `${this.t}.object({ ${listed('trait').join(', ')} })`,
      type: objectType(listed('type'), (items) => `{ ${items.join('; ')} }`),
    };
  }
}
