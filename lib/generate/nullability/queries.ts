// What can be proved about the columns of a query. Each starts as nullable.
import { isDeepStrictEqual } from 'node:util';
import { builtinByOid } from '../../types/pg-type';
import {
  afterJoins,
  assuming,
  columnFact,
  entryOf,
  givesSet,
  present,
  provedColumns,
  when,
  whenNotNull,
} from './conditions';
import { Command, EntryKind, Join, SetOperation } from './enums';
import { evaluate, setColumns } from './expressions';
import { type Grouping, groupExpressions, groupingOf } from './grouping';
import { type Node, typeOf, UnreadableTree, walk } from './node-tree';
import type { Schema } from './schema';
import type { Level, Scope } from './scope';
import { notNullIf, oneOf, UNKNOWN, VACUOUS, type Value } from './value';
import { returningScope, writesPlainly, writtenColumn } from './writes';

/** What all the levels of one statement share. */
interface Statement {
  readonly schema: Schema;
  readonly parameters: readonly Value[];
  /** Inside a materialized view, whose rows may be older than the tables' constraints. */
  readonly isSnapshot: boolean;
  /** The columns of the views met so far, by OID and by the columns that were proved. */
  readonly views: Map<string, readonly Value[]>;
}

function remembered<Key, T>(cache: Map<Key, T>, key: Key, compute: () => T): T {
  if (!cache.has(key)) cache.set(key, compute());
  return cache.get(key) as T;
}

function resultEntries(query: Node): Node[] {
  const list = query.number('commandType') === Command.Select ? 'targetList' : 'returningList';
  return query.list(list).filter((entry) => !entry.flag('resjunk'));
}

class QueryLevel implements Level {
  readonly schema: Schema;
  readonly parameters: readonly Value[];
  readonly input: Scope;
  readonly output: Scope;
  readonly padsSets: boolean;
  readonly hasFullGroups: boolean;
  readonly hasComputedKeys: boolean;
  readonly #grouping: Grouping;
  readonly #entries = new Map<number, readonly Value[]>();
  readonly #ctes = new Map<string, readonly Value[]>();

  constructor(
    readonly query: Node,
    private readonly statement: Statement,
    readonly outer?: Scope,
  ) {
    this.schema = statement.schema;
    this.parameters = statement.parameters;
    this.#grouping = groupingOf(query);
    this.hasFullGroups = !this.#grouping.hasTotal;
    this.hasComputedKeys = this.#grouping.hasComputedKeys;
    let sets = 0;
    walk([query.list('targetList'), groupExpressions(query)], (node) => {
      if (givesSet(node)) sets++;
    });
    this.padsSets = sets > 1;
    this.input = { level: this, rows: 'joined', facts: afterJoins([], this) };
    this.output = this.#outputScope();
  }

  #outputScope(): Scope {
    const { query } = this;
    if (query.number('commandType') !== Command.Select) return returningScope(this.input);
    const { hasTotal, blanked } = this.#grouping;
    const groups: Scope =
      hasTotal || blanked.size > 0 ? { level: this, rows: 'totals', facts: new Set() } : this.input;
    if (!query.has('havingQual')) return groups;
    return assuming(groups, when(query.child('havingQual'), true, this));
  }

  /** The columns of the result, in those of its rows where the columns in `proved` are not NULL. */
  columns(proved: readonly number[] = []): readonly Value[] {
    const { query } = this;
    const entries = resultEntries(query);
    if (query.has('setOperations')) return this.#combined(query.child('setOperations'));
    if (this.output.rows === 'written' && !writesPlainly(query, this.schema)) {
      return entries.map(() => UNKNOWN);
    }
    const { kept, blanked } = this.#grouping;
    const given = entries.filter((_, place) => proved.includes(place + 1));
    const output = assuming(
      this.output,
      given.flatMap((entry) => whenNotNull(entry.child('expr'), this)),
    );
    return entries.map((entry) => {
      const key = entry.number('ressortgroupref');
      const isSpared = this.output.rows === 'totals' && kept.has(key);
      const value = evaluate(entry.child('expr'), isSpared ? this.input : output);
      return blanked.has(key) ? { ...value, notNull: false } : value;
    });
  }

  #combined(node: Node): readonly Value[] {
    if (node.tag === 'RANGETBLREF') return this.#entryColumns(node.number('rtindex'));
    const operation: SetOperation = node.number('op');
    const types = this.#typesOf(node) as number[];
    const [left, right] = [node.child('larg'), node.child('rarg')].map((side) => {
      const own = this.#typesOf(side);
      const isCast = (index: number): boolean =>
        own[index] !== types[index] && this.schema.castTargets.has(types[index]);
      return this.#combined(side).map((value, index) => (isCast(index) ? UNKNOWN : value));
    });
    return left.map((value, index) => {
      if (operation === SetOperation.Union) return oneOf([value, right[index]]);
      const isMatched = operation === SetOperation.Intersect && right[index].notNull;
      return { ...value, notNull: value.notNull || isMatched };
    });
  }

  /** The types of the columns of a set operation, or of one of its operands. */
  #typesOf(node: Node): (number | undefined)[] {
    if (node.tag !== 'RANGETBLREF') return node.numbers('colTypes');
    const operand = entryOf(this.query, node.number('rtindex')).child('subquery');
    return resultEntries(operand).map((entry) => typeOf(entry.child('expr')));
  }

  subquery(query: Node, scope: Scope, proved?: readonly number[]): readonly Value[] {
    return new QueryLevel(query, this.statement, scope).columns(proved);
  }

  /** The scope that encloses `scope` by this many levels of query. */
  static #above(scope: Scope, levels: number): Scope {
    if (levels === 0) return scope;
    const { outer } = scope.level as QueryLevel;
    if (!outer) throw new UnreadableTree('a reference leads out of the statement');
    return QueryLevel.#above(outer, levels - 1);
  }

  variable(node: Node, from: Scope): Value {
    const scope = QueryLevel.#above(from, node.number('varlevelsup'));
    const value = (scope.level as QueryLevel).#column(node, scope);
    const notNull = scope.facts.has(columnFact(node)) || (value.notNull && scope.rows !== 'totals');
    return { ...value, notNull };
  }

  #column(node: Node, scope: Scope): Value {
    const index = node.number('varno');
    const column = node.number('varattno');
    const entry = entryOf(this.query, index);
    const kind: EntryKind = entry.number('rtekind');
    if (kind === EntryKind.Group) return evaluate(entry.list('groupexprs')[column - 1], scope);
    if (kind === EntryKind.Join) return this.#joinColumn(index, column, scope);

    const stored =
      kind === EntryKind.Relation
        ? this.#relationColumn(index, column)
        : (this.#entryColumns(index)[column - 1] ?? UNKNOWN);
    if (scope.rows === 'written' && index === this.query.number('resultRelation')) {
      return writtenColumn(node, stored, this);
    }
    return { ...stored, notNull: stored.notNull && scope.facts.has(present(index)) };
  }

  #joinColumn(index: number, column: number, scope: Scope): Value {
    const entry = entryOf(this.query, index);
    const expression: Node | undefined = entry.list('joinaliasvars')[column - 1];
    if (!expression) return UNKNOWN;
    const isMerged = entry.number('jointype') === Join.Full && expression.tag === 'COALESCEEXPR';
    if (!isMerged || !scope.facts.has(present(index))) return evaluate(expression, scope);
    // In FULL JOIN … USING at least one side is real, and gives its own value.
    const sides: Node[] = [];
    walk(this.query.child('jointree'), (node) => {
      if (node.tag === 'JOINEXPR' && node.number('rtindex') === index) {
        sides.push(node.child('larg'), node.child('rarg'));
      }
      return node.tag === 'JOINEXPR' || node.tag === 'FROMEXPR';
    });
    return oneOf(
      expression.list('args').map((operand, place) => {
        return evaluate(operand, assuming(scope, [present(sides[place].number('rtindex'))]));
      }),
    );
  }

  #relationColumn(index: number, column: number): Value {
    const { statement } = this;
    const entry = entryOf(this.query, index);
    const oid = entry.number('relid');
    const relation = this.schema.relations.get(oid);
    if (column === 0) return notNullIf(relation?.definition === undefined);
    const attribute = relation?.columns[column];
    if (!relation || !attribute) return UNKNOWN;
    const { dimensions, notNull, notNullBelow } = attribute;
    if (statement.isSnapshot) return { ...UNKNOWN, dimensions };
    const { definition, kind } = relation;
    if (!definition) {
      const isAlone = kind === 'table' && !entry.flag('inh');
      return { ...UNKNOWN, dimensions, notNull: isAlone ? notNull : notNullBelow };
    }
    const inside = { ...statement, isSnapshot: kind === 'materialized' };
    const proved = provedColumns(this.input.facts, index);
    const columns = remembered(statement.views, `${oid} ${proved}`, () =>
      new QueryLevel(definition, inside).columns(proved),
    );
    return columns[column - 1] ?? UNKNOWN;
  }

  /** The columns of an item of FROM, in those rows where it is real. */
  #entryColumns(index: number): readonly Value[] {
    return remembered(this.#entries, index, () => {
      const entry = entryOf(this.query, index);
      const proved = provedColumns(this.input.facts, index);
      switch (entry.number('rtekind')) {
        case EntryKind.Subquery:
          return this.subquery(entry.child('subquery'), this.input, proved);
        case EntryKind.Function:
          return this.#functionColumns(entry);
        case EntryKind.Values: {
          const rows = entry.list<Node[]>('values_lists');
          return rows[0].map((_, place) =>
            oneOf(rows.map((row) => evaluate(row[place], this.input))),
          );
        }
        case EntryKind.Cte: {
          const owner = QueryLevel.#above(this.input, entry.number('ctelevelsup')).level;
          return (owner as QueryLevel).#cteColumns(entry.word('ctename'), proved);
        }
        default:
          return [];
      }
    });
  }

  #functionColumns(entry: Node): Value[] {
    const functions = entry.list('functions');
    const columns = functions.flatMap((each) => {
      // Functions side by side are padded with NULL.
      const known = functions.length === 1 ? this.#callColumns(each) : [];
      const length = each.number('funccolcount');
      return Array.from({ length }, (_, place) => known[place] ?? UNKNOWN);
    });
    return entry.flag('funcordinality') ? [...columns, notNullIf(true)] : columns;
  }

  #callColumns(source: Node): Value[] {
    const call = source.child('funcexpr');
    const type = builtinByOid(typeOf(call) ?? 0);
    // A composite is spread into its fields, of which nothing is known.
    if (!type || source.has('funccolnames')) return [];
    if (givesSet(call)) return setColumns(call, this.input);
    return type.name === 'record' ? [] : [evaluate(call, this.input)];
  }

  #cteColumns(name: string, proved: readonly number[]): readonly Value[] {
    const cte = this.query.list('cteList').find((each) => each.word('ctename') === name);
    if (!cte) throw new UnreadableTree('a WITH query is missing');
    const query = cte.child('ctequery');
    if (!cte.flag('cterecursive')) {
      return remembered(this.#ctes, `${name} ${proved}`, () =>
        this.subquery(query, this.input, proved),
      );
    }
    return remembered(this.#ctes, name, () => {
      // Assume everything of the rows so far, and give up what one more step does not keep.
      for (let assumed = resultEntries(query).map(() => VACUOUS); ; ) {
        this.#ctes.set(name, assumed);
        const found = this.subquery(query, this.input);
        const next = assumed.map((value, index) => oneOf([value, found[index]]));
        if (isDeepStrictEqual(next, assumed)) return assumed;
        assumed = next;
      }
    });
  }
}

/** Makes the function that analyses statements against a schema. That may throw UnreadableTree. */
export function analyser(
  schema: Schema,
): (query: Node, parameters: readonly Value[]) => readonly Value[] {
  const views = new Map<string, readonly Value[]>();
  return (query, parameters) =>
    new QueryLevel(query, { schema, parameters, isSnapshot: false, views }).columns();
}
