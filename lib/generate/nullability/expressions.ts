// What can be proved about the value of an expression. A kind of node that is not here is unknown.
import {
  COLLECTING,
  COMBINING,
  COUNTING,
  filledColumns,
  neededArguments,
  PICKING,
} from './builtins';
import { alwaysHasRow, assuming, factOf, givesSet, routineOf, unless, when } from './conditions';
import { Frame, JsonConstructor, ParamKind, Sublink, ValueFunction } from './enums';
import { contains, type Node, typeOf, walk } from './node-tree';
import type { Routine } from './schema';
import type { Scope } from './scope';
import { allNotNull, arrayOf, notNullIf, oneOf, UNKNOWN, VACUOUS, type Value } from './value';

const valuesOf = (nodes: readonly Node[], scope: Scope): Value[] =>
  nodes.map((node) => evaluate(node, scope));

function constant(node: Node, { level }: Scope): Value {
  if (node.flag('constisnull')) return { ...VACUOUS, notNull: false };
  if (!level.schema.arrayTypes.has(node.number('consttype'))) return notNullIf(true);
  // After its length, an array has two 32-bit numbers: its dimensions, and 0 if it holds no NULL.
  const { bytes } = node;
  return {
    notNull: true,
    elementsNotNull: bytes.subarray(8, 12).every((byte) => byte === 0),
    dimensions: Math.max(...bytes.subarray(4, 8)),
  };
}

function parameter(node: Node, { level, compared }: Scope): Value {
  const kind: ParamKind = node.number('paramkind');
  const index = node.number('paramid') - 1;
  if (kind === ParamKind.Placeholder) return level.parameters[index] ?? UNKNOWN;
  return (kind === ParamKind.SublinkColumn && compared?.[index]) || UNKNOWN;
}

/** The columns of a function that gives a set. Those that are left out are unknown. */
export function setColumns(call: Node, scope: Scope): Value[] {
  const routine = routineOf(call, scope.level.schema);
  if (!routine) return [];
  if (routine.builtin && routine.name === 'unnest' && routine.takes[0] === 'anyarray') {
    return [notNullIf(evaluate(call.list('args')[0], scope).elementsNotNull)];
  }
  return new Array(filledColumns(routine)).fill(notNullIf(true));
}

function call(node: Node, scope: Scope): Value {
  if (givesSet(node)) return (!scope.level.padsSets && setColumns(node, scope)[0]) || UNKNOWN;
  const routine = routineOf(node, scope.level.schema);
  const needed = routine && neededArguments(routine, node);
  if (!needed) return UNKNOWN;
  const [, removed] = needed;
  if (routine.name === 'array_remove' && removed.tag === 'CONST' && removed.flag('constisnull')) {
    return { ...evaluate(needed[0], scope), elementsNotNull: true };
  }
  const given = oneOf(valuesOf(needed, scope));
  return routine.takes.every((type) => type === 'anycompatiblearray') && needed.length === 2
    ? given
    : notNullIf(given.notNull);
}

/** Whether a node's operator gives a value for any two values. */
function comparesAll(node: Node, { level }: Scope): boolean {
  const operator = routineOf(node, level.schema);
  return operator !== undefined && neededArguments(operator, node) !== undefined;
}

function choice(node: Node, scope: Scope): Value {
  const results: Value[] = [];
  let rest = scope;
  for (const branch of node.list('args')) {
    const condition = branch.child('expr');
    const taken = assuming(rest, when(condition, true, scope.level));
    results.push(evaluate(branch.child('result'), taken));
    rest = assuming(rest, unless(condition, scope.level));
  }
  return oneOf([...results, evaluate(node.child('defresult'), rest)]);
}

/** An aggregate over `rows`, of which there is at least one if `hasRow`. */
function aggregated(
  node: Node,
  routine: Routine,
  first: Node | undefined,
  rows: Scope,
  hasRow: boolean,
): Value {
  const { name, takes } = routine;
  if (COUNTING.has(name)) return notNullIf(true);
  if (!first) return UNKNOWN;
  const filter = node.has('aggfilter') ? node.child('aggfilter') : undefined;
  const item = evaluate(first, assuming(rows, filter ? when(filter, true, rows.level) : []));
  const isFed = hasRow && !filter;
  if (name === 'array_agg') return { ...arrayOf(item, takes[0] === 'anyarray'), notNull: isFed };
  if (PICKING.has(name)) return { ...item, notNull: isFed && item.notNull };
  return notNullIf(isFed && (COLLECTING.has(name) || (COMBINING.has(name) && item.notNull)));
}

function aggregate(node: Node, scope: Scope): Value {
  const { level } = scope;
  const routine = routineOf(node, level.schema);
  if (!routine?.builtin) return UNKNOWN;
  // One that belongs to an outer query works on that query's groups.
  if (node.number('agglevelsup') > 0) return notNullIf(COUNTING.has(routine.name));
  const hasRow = level.hasFullGroups && allNotNull(valuesOf(node.list('aggdirectargs'), scope));
  return aggregated(node, routine, node.list('args')[0]?.child('expr'), level.input, hasRow);
}

function frameHoldsCurrentRow(options: number): boolean {
  const apart =
    Frame.EndOffsetPreceding |
    Frame.StartOffsetFollowing |
    Frame.ExcludeCurrentRow |
    Frame.ExcludeGroup;
  // An interval such as '1 month -30 days' can reach in either direction.
  const distance = Frame.StartOffsetPreceding | Frame.EndOffsetFollowing;
  return !(options & apart) && !(options & Frame.Range && options & distance);
}

function windowFunction(node: Node, { level }: Scope): Value {
  const routine = routineOf(node, level.schema);
  if (!routine?.builtin) return UNKNOWN;
  // It reads other rows, of which a CASE around it says nothing.
  const rows = level.output;
  const args = node.list('args');
  if (routine.name === 'ntile') return notNullIf(allNotNull(valuesOf(args, rows)));
  if (routine.name === 'lag' || routine.name === 'lead') {
    return notNullIf(args.length === 3 && allNotNull(valuesOf(args, rows)));
  }
  const window = level.query
    .list('windowClause')
    .find((clause) => clause.number('winref') === node.number('winref'));
  const hasRow = window !== undefined && frameHoldsCurrentRow(window.number('frameOptions'));
  return aggregated(node, routine, args[0], rows, hasRow);
}

/** `array(select …)`. If the rows are arrays themselves, their elements become its own. */
function arrayOfRows(row: Value, expression: Node, { level }: Scope): Value {
  const type = typeOf(expression);
  return type === undefined ? notNullIf(true) : arrayOf(row, level.schema.arrayTypes.has(type));
}

function sublink(node: Node, scope: Scope): Value {
  const kind: Sublink = node.number('subLinkType');
  if (kind === Sublink.Exists) return notNullIf(true);
  const query = node.child('subselect');
  const columns = scope.level.subquery(query, scope);
  switch (kind) {
    case Sublink.Scalar:
      return { ...columns[0], notNull: columns[0].notNull && alwaysHasRow(query) };
    case Sublink.Array:
      return arrayOfRows(columns[0], query.list('targetList')[0].child('expr'), scope);
    case Sublink.Any:
    case Sublink.All:
      return notNullIf(evaluate(node.child('testexpr'), { ...scope, compared: columns }).notNull);
    default:
      return UNKNOWN;
  }
}

function byKind(node: Node, scope: Scope): Value {
  const operands = (field = 'args'): Value[] => valuesOf(node.list(field), scope);
  switch (node.tag) {
    case 'VAR':
      return scope.level.variable(node, scope);
    case 'CONST':
      return constant(node, scope);
    case 'PARAM':
      return parameter(node, scope);
    case 'FUNCEXPR':
    case 'OPEXPR':
      return call(node, scope);
    case 'AGGREF':
      return aggregate(node, scope);
    case 'WINDOWFUNC':
      return windowFunction(node, scope);
    case 'SUBLINK':
      return sublink(node, scope);
    case 'CASEEXPR':
      return choice(node, scope);
    case 'COALESCEEXPR':
    case 'MINMAXEXPR': {
      const values = operands();
      return { ...oneOf(values), notNull: values.some(({ notNull }) => notNull) };
    }
    case 'ARRAYEXPR':
      return arrayOf(oneOf(operands('elements')), node.flag('multidims'));
    case 'BOOLEXPR':
      return notNullIf(allNotNull(operands()));
    case 'DISTINCTEXPR':
      return notNullIf(comparesAll(node, scope));
    case 'SCALARARRAYOPEXPR': {
      const [left, array] = operands();
      return notNullIf(
        comparesAll(node, scope) && allNotNull([left, array]) && array.elementsNotNull,
      );
    }
    // A domain's own NOT NULL proves nothing: an outer join or an empty subquery gets past it.
    case 'COERCETODOMAIN':
    case 'RELABELTYPE':
    case 'COLLATEEXPR':
    case 'NAMEDARGEXPR':
      return evaluate(node.child('arg'), scope);
    case 'COERCEVIAIO':
    case 'CONVERTROWTYPEEXPR':
      return notNullIf(evaluate(node.child('arg'), scope).notNull);
    case 'ARRAYCOERCEEXPR': {
      const array = evaluate(node.child('arg'), scope);
      const element = evaluate(node.child('elemexpr'), {
        ...scope,
        element: array.elementsNotNull,
      });
      return { ...array, elementsNotNull: element.notNull };
    }
    case 'CASETESTEXPR':
      return notNullIf(scope.element === true);
    case 'SQLVALUEFUNCTION':
      return notNullIf(node.number('op') !== ValueFunction.CurrentSchema);
    case 'JSONCONSTRUCTOREXPR':
      return notNullIf(
        [JsonConstructor.Object, JsonConstructor.Array].includes(node.number('type')),
      );
    case 'NULLTEST':
    case 'BOOLEANTEST':
    case 'ROWEXPR':
    case 'GROUPINGFUNC':
    case 'MERGESUPPORTFUNC':
      return notNullIf(true);
    default:
      return UNKNOWN;
  }
}

const isAggregate = ({ tag }: Node): boolean => tag === 'AGGREF' || tag === 'GROUPINGFUNC';

/**
 * Whether grouping sets may put NULL in place of this whole expression. The planner matches it with
 * the grouped ones after simplifying both, so it is not enough that they look different.
 */
function mayBeBlanked(node: Node, { rows, level }: Scope): boolean {
  if (rows !== 'totals' || !level.hasComputedKeys || node.tag === 'CONST') return false;
  let readsRow = false;
  walk(node, (part) => {
    readsRow ||= part.tag === 'VAR' || part.tag === 'PARAM';
    return !isAggregate(part);
  });
  return readsRow || !contains(node, isAggregate);
}

/** What holds of an expression in every row of the scope. */
export function evaluate(node: Node, scope: Scope): Value {
  const value = byKind(node, scope);
  if (value.notNull && !mayBeBlanked(node, scope)) return value;
  const fact = factOf(node, scope.level.schema);
  return { ...value, notNull: fact !== undefined && scope.facts.has(fact) };
}
