// What follows from a condition that holds, and from the joins that a row has passed.
import { BooleanTest, Command, EntryKind, Join, NullTest, Returning, Sublink } from './enums';
import { contains, FUNCTION_FIELDS, type Node, spell } from './node-tree';
import type { Routine, Schema } from './schema';
import type { Facts, Level, Scope } from './scope';

/** As much of a level as is needed before any of its scopes exists. */
type Context = Pick<Level, 'query' | 'schema'>;

/** The fact that the item of FROM with this index is a real row, not an outer join's NULLs. */
export const present = (index: number): string => `present ${index}`;

/** What the facts about the columns of one item of FROM begin with. */
export const columnsOf = (index: number): string => `column ${index} `;

/** Which version of a changed row a VAR reads. Before PostgreSQL 18 there is no choice. */
export function versionOf(variable: Node): Returning {
  return variable.fields.has('varreturningtype')
    ? variable.number('varreturningtype')
    : Returning.Default;
}

/** The fact that a VAR is not NULL, as the level that it belongs to states it. */
export function columnFact(variable: Node): string {
  const column = `${variable.number('varattno')} ${versionOf(variable)}`;
  return columnsOf(variable.number('varno')) + column;
}

/** The numbers of those columns of an item of FROM that the facts say are not NULL. */
export function provedColumns(facts: Facts, index: number): number[] {
  const prefix = columnsOf(index);
  const own = [...facts].filter((fact) => fact.startsWith(prefix));
  return own.map((fact) => Number.parseInt(fact.slice(prefix.length), 10));
}

/** The range table entry with this index. */
export function entryOf(query: Node, index: number): Node {
  return query.list('rtable')[index - 1];
}

/** The function or operator that a node calls, if it calls one. */
export function routineOf(node: Node, { functions, operators }: Schema): Routine | undefined {
  if (node.fields.has('opno')) return operators.get(node.number('opno'));
  const field = FUNCTION_FIELDS.find((name) => node.fields.has(name));
  return field ? functions.get(node.number(field)) : undefined;
}

/** Whether a node calls a function or operator that gives a set. */
export function givesSet({ fields }: Node): boolean {
  return fields.get('funcretset') === 'true' || fields.get('opretset') === 'true';
}

/** Nodes that may stand for another value at each place where they are written. */
const UNREPEATABLE = new Set(['SUBLINK', 'PARAM', 'CASETESTEXPR', 'NEXTVALUEEXPR', 'WINDOWFUNC']);

/** The fact that an expression is not NULL, or undefined if a second evaluation may differ. */
export function factOf(node: Node, schema: Schema): string | undefined {
  if (node.tag === 'VAR' && node.number('varlevelsup') === 0) return columnFact(node);
  const varies = (part: Node): boolean =>
    UNREPEATABLE.has(part.tag) || givesSet(part) || routineOf(part, schema)?.volatile === true;
  return contains(node, varies) ? undefined : spell(node);
}

/** The operands whose NULL makes the node NULL. */
function strictOperands(node: Node, schema: Schema): Node[] {
  switch (node.tag) {
    case 'OPEXPR':
    case 'FUNCEXPR':
      return routineOf(node, schema)?.strict ? node.list('args') : [];
    case 'RELABELTYPE':
    case 'COLLATEEXPR':
    case 'COERCEVIAIO':
    case 'COERCETODOMAIN':
    case 'ARRAYCOERCEEXPR':
    case 'FIELDSELECT':
      return [node.child('arg')];
    default:
      return [];
  }
}

/** The facts that follow if the expression is not NULL. */
export function whenNotNull(node: Node, context: Context): string[] {
  const { query, schema } = context;
  const facts = strictOperands(node, schema).flatMap((operand) => whenNotNull(operand, context));
  const own = factOf(node, schema);
  if (own) facts.push(own);
  if (node.tag !== 'VAR' || node.number('varlevelsup') > 0) return facts;
  // A whole row, or a join's own column, is computed and so need not be NULL where its side is.
  const index = node.number('varno');
  const isStored =
    node.number('varattno') !== 0 && entryOf(query, index).number('rtekind') !== EntryKind.Join;
  return isStored ? [...facts, present(index)] : facts;
}

function common([first = [], ...rest]: string[][]): string[] {
  return first.filter((fact) => rest.every((facts) => facts.includes(fact)));
}

function fromBooleanTest(node: Node, outcome: boolean, context: Context): string[] {
  const operand = node.child('arg');
  const test: BooleanTest = node.number('booltesttype');
  // Each test is followed in the enum by its negation.
  const holds = outcome === (test % 2 === 0);
  if (test >= BooleanTest.IsUnknown) return holds ? [] : whenNotNull(operand, context);
  return holds ? when(operand, test <= BooleanTest.IsNotTrue, context) : [];
}

function fromArrayTest(node: Node, outcome: boolean, context: Context): string[] {
  const [left, array] = node.list('args');
  // Over an empty array, ANY is false and ALL is true even of NULL.
  const hasElement = array.tag === 'ARRAYEXPR' && !array.flag('multidims') && array.has('elements');
  const compared = hasElement || outcome === node.flag('useOr');
  return compared && routineOf(node, context.schema)?.strict ? whenNotNull(left, context) : [];
}

/** The facts that follow if the condition is true, or if it is false. NULL is neither. */
export function when(node: Node, outcome: boolean, context: Context): string[] {
  switch (node.tag) {
    case 'BOOLEXPR': {
      const operator = node.word('boolop');
      if (operator === 'not') return when(node.list('args')[0], !outcome, context);
      const each = node.list('args').map((operand) => when(operand, outcome, context));
      return outcome === (operator === 'and') ? each.flat() : common(each);
    }
    case 'NULLTEST': {
      const isNull = outcome === (node.number('nulltesttype') === NullTest.IsNull);
      return isNull ? [] : whenNotNull(node.child('arg'), context);
    }
    case 'BOOLEANTEST':
      return fromBooleanTest(node, outcome, context);
    case 'SCALARARRAYOPEXPR':
      return fromArrayTest(node, outcome, context);
    case 'SUBLINK': {
      // Only these outcomes need the subquery to have had a row.
      const compared = node.number('subLinkType') === (outcome ? Sublink.Any : Sublink.All);
      return compared ? when(node.child('testexpr'), outcome, context) : [];
    }
    default:
      return whenNotNull(node, context);
  }
}

/** The facts that follow if the condition is false or NULL, as in a later branch of CASE. */
export function unless(node: Node, context: Context): string[] {
  if (node.tag === 'NULLTEST' || node.tag === 'BOOLEANTEST') return when(node, false, context);
  if (node.tag !== 'BOOLEXPR' || node.word('boolop') !== 'or') return [];
  return node.list('args').flatMap((operand) => unless(operand, context));
}

/** Whether a query gives a row whatever the data. */
export function alwaysHasRow(query: Node): boolean {
  const limits = ['limitCount', 'limitOffset', 'havingQual', 'setOperations', 'groupClause'];
  if (query.number('commandType') !== Command.Select || query.flag('hasTargetSRFs')) return false;
  if (limits.some((field) => query.has(field))) return false;
  const from = query.child('jointree');
  return query.flag('hasAggs') || !(from.has('fromlist') || from.has('quals'));
}

/** Whether `side` is joined `on true` and always has a row, like a lateral `select count(*)`. */
function alwaysMatches(join: Node, side: Node, query: Node): boolean {
  if (side.tag !== 'RANGETBLREF' || !join.has('quals')) return false;
  const condition = join.child('quals');
  const entry = entryOf(query, side.number('rtindex'));
  return (
    condition.tag === 'CONST' &&
    condition.bytes.some((byte) => byte !== 0) &&
    entry.number('rtekind') === EntryKind.Subquery &&
    alwaysHasRow(entry.child('subquery'))
  );
}

/** All that holds for a row that has passed FROM and WHERE, and of which `given` is known. */
export function afterJoins(given: Iterable<string>, context: Context): Facts {
  const facts = new Set(given);
  const isProved = (side: Node): boolean =>
    facts.has(present(side.number('rtindex'))) ||
    (side.tag === 'JOINEXPR' && (isProved(side.child('larg')) || isProved(side.child('rarg'))));
  const pass = (node: Node): void => {
    if (!node.has('quals')) return;
    for (const fact of when(node.child('quals'), true, context)) facts.add(fact);
  };
  const enter = (node: Node): void => {
    facts.add(present(node.number('rtindex')));
    if (node.tag !== 'JOINEXPR') return;
    const kind: Join = node.number('jointype');
    const isKept = (side: Node, preserving: Join): boolean =>
      kind === Join.Inner ||
      kind === preserving ||
      isProved(side) ||
      (kind !== Join.Full && alwaysMatches(node, side, context.query));
    const sides = [node.child('larg'), node.child('rarg')];
    const real = sides.filter((side, place) => isKept(side, place === 0 ? Join.Left : Join.Right));
    // Two real sides were put together only because the join's condition held.
    if (real.length === 2) pass(node);
    real.forEach(enter);
  };

  const from = context.query.child('jointree');
  pass(from);
  from.list('fromlist').forEach(enter);
  return facts;
}

/** The same scope, for those of its rows of which `more` also holds. */
export function assuming(scope: Scope, more: readonly string[]): Scope {
  if (more.length === 0 || (scope.rows === 'totals' && scope.level.hasComputedKeys)) return scope;
  const given = [...scope.facts, ...more];
  const facts = scope.rows === 'joined' ? afterJoins(given, scope.level) : new Set(given);
  return { ...scope, facts };
}
