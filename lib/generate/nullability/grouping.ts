// What GROUP BY, with its ROLLUP, CUBE and GROUPING SETS, does to a query's rows.
import { entryOf } from './conditions';
import { EntryKind, GroupingSet } from './enums';
import type { Node } from './node-tree';

/** How a query groups. Its keys are known by the ressortgroupref of their select list entries. */
export interface Grouping {
  /** Whether some group has no key, and so exists even if there are no rows. */
  readonly hasTotal: boolean;
  /** The keys that every group has. */
  readonly kept: ReadonlySet<number>;
  /** The keys that some groups leave NULL. */
  readonly blanked: ReadonlySet<number>;
  /** Whether there are such keys, and any key at all is more than a column. */
  readonly hasComputedKeys: boolean;
}

/** The keys that all the sets of one GROUPINGSET share. ROLLUP and CUBE include the empty set. */
function sharedKeys(set: Node): number[] {
  const kind: GroupingSet = set.number('kind');
  if (kind === GroupingSet.Simple) return set.numbers('content');
  if (kind !== GroupingSet.Sets) return [];
  const [first, ...rest] = set.list('content').map(sharedKeys);
  return first.filter((key) => rest.every((keys) => keys.includes(key)));
}

function hasEmptySet(set: Node): boolean {
  const kind: GroupingSet = set.number('kind');
  if (kind === GroupingSet.Sets) return set.list('content').some(hasEmptySet);
  return kind !== GroupingSet.Simple;
}

/** From PostgreSQL 18, the select list refers to these and no longer holds them. */
export function groupExpressions(query: Node): Node[] {
  const entry = query.list('rtable').find((each) => each.number('rtekind') === EntryKind.Group);
  return entry?.list('groupexprs') ?? [];
}

/** A join's own column is computed from those of its sides. */
function isColumn(node: Node, query: Node): boolean {
  if (node.tag !== 'VAR' || node.number('varlevelsup') > 0) return false;
  return entryOf(query, node.number('varno')).number('rtekind') !== EntryKind.Join;
}

/** How the query groups its rows. One that neither groups nor aggregates has no total. */
export function groupingOf(query: Node): Grouping {
  const keys = query.list('groupClause').map((clause) => clause.number('tleSortGroupRef'));
  const sets = query.list('groupingSets');
  const aggregates = query.flag('hasAggs') || query.has('havingQual');
  const kept = new Set(sets.length > 0 ? sets.flatMap(sharedKeys) : keys);
  const blanked = new Set(keys.filter((key) => !kept.has(key)));
  const moved = groupExpressions(query);
  const expressions =
    moved.length > 0
      ? moved
      : query
          .list('targetList')
          .filter((entry) => keys.includes(entry.number('ressortgroupref')))
          .map((entry) => entry.child('expr'));
  const hasComputedKeys = blanked.size > 0 && !expressions.every((key) => isColumn(key, query));
  const hasTotal = sets.length > 0 ? sets.every(hasEmptySet) : aggregates && keys.length === 0;
  return { hasTotal, kept, blanked, hasComputedKeys };
}
